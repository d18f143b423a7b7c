"""drone.launch and the stand-in hardware, in lockstep."""

from __future__ import annotations

from typing import Any

from racing_common.link_status import LinkStatus
from racing_common.signals import Command, Imu, State
from racing_onboard.odometry import OdometryAdapter
from racing_sim.lockstep import Lockstep
from racing_sim.scenario import Scenario
from racing_sim.stand_in import snapdragon
from racing_sim.stand_in.pilot import Pilot
from racing_sim.stand_in.registry import AUTOPILOTS

_SEND_STEPS = 2  # of physics: 100 Hz


class HardwareLockstep(Lockstep):
    """The odometry adapter, the link that ``output`` names, its stand-in, and a safety pilot.

    The scenario's vehicle needs a ``hardware`` section.
    """

    camera_delay = snapdragon.CAMERA_DELAY + Lockstep.camera_delay
    command_delay = snapdragon.COMMAND_DELAY + Lockstep.command_delay

    def __init__(self, scenario: Scenario, output: str = "sbus") -> None:
        super().__init__(scenario)
        mission, (link, autopilot) = scenario.mission, AUTOPILOTS[output]
        self.adapter, self.pilot = OdometryAdapter(mission), Pilot(scenario)
        self.link, self.autopilot = link(mission.vehicle), autopilot(mission.vehicle)
        self.at_motors = self.autopilot.command  # what the rate loop was last given
        self._source = snapdragon.Snapdragon(scenario)
        self._has_odometry, self._steps_unsent = False, 0

    def sense(self, truth: State, imu: Imu) -> State | None:
        """The odometry adapter."""
        adapter = self.adapter
        adapter.add_status(self.stack.status())
        outputs = [adapter.add_odometry(raw) for raw in self.source(truth)]
        outputs.append(adapter.add_imu(self._source.sense(imu)))
        state = next((state for state in reversed(outputs) if state is not None), None)
        self._has_odometry = state is not None
        if state is not None:
            self.stack.control.health.add_odometry_advice(adapter.advice(state.stamp), "adapter")
        return state

    def source(self, truth: State) -> list[State]:
        """What the odometry source publishes in this step."""
        return self._source.measure(truth)

    def operate(self) -> None:
        """See `Lockstep`."""
        self.stack.set_link_status(self.clock, self.link_status())
        super().operate()

    def link_status(self) -> LinkStatus:
        """What the output stage reports."""
        return self.link.status(self.now)

    def drive(self, command: Command, imu: Imu) -> None:
        """The link sends each of the controller's commands, which follow the odometry."""
        now, truth = self.now, self.simulator.truth
        self._steps_unsent += 1
        if self._has_odometry or self._steps_unsent >= _SEND_STEPS:
            self._steps_unsent = 0
            for message in self.send(command):
                self.autopilot.receive(now, message)
        for message in self.autopilot.step(now, self.pilot.radio, self.pilot.aircraft(truth, imu)):
            self.receive(message)
        self.at_motors = self.pilot.command(self.autopilot, truth, imu)
        super().drive(self.at_motors, imu)

    def send(self, command: Command) -> list[Any]:
        """What the output stage sends for the guard's command."""
        return self.link.send(self.now, command)

    def receive(self, message: Any) -> None:
        """Gives the output stage a message from the flight controller."""
        self.link.receive(self.now, message)

    @property
    def clock(self) -> float:
        """The flight computer's clock."""
        return self.now
