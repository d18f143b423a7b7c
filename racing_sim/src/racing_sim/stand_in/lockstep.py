"""drone.launch and the stand-in hardware, in lockstep."""

from __future__ import annotations

from typing import Any

from racing_common.mission import Mission
from racing_common.signals import Command, Imu, State
from racing_common.stage import Stage
from racing_common.wiring import STAGES
from racing_onboard.options import Parts
from racing_onboard.program import make_stages
from racing_onboard.stack import FlightStack, Listener
from racing_onboard.stages.link_output import LinkStage
from racing_sim.lockstep import Lockstep
from racing_sim.operator import LINK_PATIENCE
from racing_sim.scenario import Scenario
from racing_sim.stand_in import snapdragon
from racing_sim.stand_in.autopilot import Aircraft, Radio
from racing_sim.stand_in.pilot import Pilot
from racing_sim.stand_in.registry import AUTOPILOTS


class _Line:
    """A `Port` to a stand-in in this process."""

    def __init__(self, sent: list[Any]) -> None:
        self.arrived: list[Any] = []
        self._sent = sent

    def read(self, now: float) -> list[Any]:
        arrived, self.arrived = self.arrived, []
        return arrived

    def write(self, message: Any) -> None:
        self._sent.append(message)

    def close(self) -> None:
        self.arrived = []


class AircraftStack(FlightStack):
    """Every stage of drone.launch, both outputs included, and the stand-in that ``output`` names.

    Sensors are as the vehicle file's ``hardware`` section describes them. As in the nodes, each
    stage rides out a step of the clock by itself.
    """

    def __init__(
        self,
        mission: Mission,
        output: str,
        parts: Parts | None = None,
        listener: Listener | None = None,
    ) -> None:
        link, autopilot = AUTOPILOTS[output]
        self.autopilot = autopilot(mission.vehicle)
        self.sent: list[Any] = []  # what has yet to reach the stand-in
        self._is_shared = output != "betaflight"  # the others are reached through ROS's topics
        self._lines = _Line(self.sent), _Line(self.sent)
        self.twins = [
            LinkStage(mission, link(mission.vehicle), line, is_standby, self._is_shared)
            for line, is_standby in zip(self._lines, (False, True))
        ]
        super().__init__(mission, parts, listener)

    def add_imu(self, imu: Imu) -> None:
        """Takes a sample along the sensor's axes."""
        self.bus.publish("imu", imu)

    def add_odometry(self, state: State) -> None:
        """Takes odometry as its source sends it."""
        self.bus.publish("source_odometry", state)

    def cut_motors(self, now: float) -> str | None:
        """Asks the active output. The controller learns of it from the guard."""
        self._set_time(now)
        twin = self.twins[self.twins[1].is_active]
        refusal: str | None = self.bus.run(twin, twin.request, "cut_motors")
        return refusal

    def command(self, now: float) -> Command:
        """Steps every stage. The command has left through the link already."""
        command = super().command(now)
        self.timeline.is_in_flight = False  # so that it lets steps of the clock through
        return command

    def exchange(self, now: float, radio: Radio, aircraft: Aircraft) -> None:
        """Carries the messages to the stand-in, steps it, and carries its answers back."""
        for message in self.sent:
            self.autopilot.receive(now, message)
        self.sent.clear()
        answers = self.autopilot.step(now, radio, aircraft)
        for twin, line in zip(self.twins, self._lines):
            if twin.is_active or self._is_shared:
                line.arrived += answers

    def _make_stages(self, parts: Parts) -> dict[str, Stage]:
        stages = make_stages(
            [name for name in STAGES if name != LinkStage.name], self.mission, parts
        )
        return {**stages, "command_output": self.twins[0], "standby_output": self.twins[1]}

    def _catch_up(self) -> None:
        """The controller knows only what the other stages have sent."""


class HardwareLockstep(Lockstep):
    """An `AircraftStack`, the paper's sensors, and a safety pilot."""

    camera_delay = snapdragon.CAMERA_DELAY + Lockstep.camera_delay
    command_delay = snapdragon.COMMAND_DELAY + Lockstep.command_delay
    patience = LINK_PATIENCE
    stack: AircraftStack

    def __init__(self, scenario: Scenario, output: str = "sbus") -> None:
        self._output = output
        super().__init__(scenario)
        self.autopilot, self.pilot = self.stack.autopilot, Pilot(scenario)
        self.at_motors = self.autopilot.command  # what the rate loop was last given
        self._source = snapdragon.Snapdragon(scenario)

    def make_stack(self) -> AircraftStack:
        """See `Lockstep`."""
        scenario = self.scenario
        return AircraftStack(scenario.mission, self._output, scenario.parts, self._on_topic)

    def sense(self, truth: State, imu: Imu | None) -> None:
        """See `Lockstep`."""
        if self.stack.odometry.is_external:
            for raw in self.source(truth):
                self.stack.add_odometry(raw)
        if imu is not None:
            self.stack.add_imu(self._source.sense(imu))

    def source(self, truth: State) -> list[State]:
        """See `Lockstep`."""
        return self._source.measure(truth)

    def drive(self, command: Command, imu: Imu) -> None:
        """The command has left through the link, so the motors follow the stand-in."""
        truth = self.simulator.truth
        self.stack.exchange(self.now, self.pilot.radio, self.pilot.aircraft(truth, imu))
        self.at_motors = self.pilot.command(self.autopilot, truth, imu)
        super().drive(self.at_motors, imu)
