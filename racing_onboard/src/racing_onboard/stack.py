"""The whole flight program in one call, with no ROS."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any, Callable, Mapping, cast

from gate_mapping.mapper import Sighting
from gate_mapping.stage import MappingStage
from gate_perception.stage import PerceptionStage
from racing_common.bus import Bus
from racing_common.camera import Camera
from racing_common.geometry import Array
from racing_common.link_status import Authority, LinkStatus
from racing_common.mission import Mission
from racing_common.signals import (
    Command,
    ControllerStatus,
    Frame,
    GateMeasurements,
    Imu,
    Phase,
    State,
)
from racing_common.stage import Stage
from racing_common.timeline import Timeline
from racing_common.wiring import STAGES
from racing_mpc.mpc_stage import MpcStage
from racing_mpc.output_stage import OutputStage
from racing_mpc.planning.stage import PlanningStage
from racing_onboard.options import OPTION_NAMES, Parts, check_names, load_mission
from racing_onboard.program import make_stages
from racing_onboard.stages.gate_odometry import GateOdometryStage

Listener = Callable[[str, Any], None]  # takes a topic, and what a stage has sent on it


class FlightStack:
    """Every stage of `racing_common.wiring` on one `Bus`. The same calls give the same flight.

    The caller stands in for the odometry adapter and for the link to the flight controller. Times
    are seconds on the caller's clock, which may step in flight. Call it from one thread at a time.
    """

    def __init__(
        self, mission: Mission, parts: Parts | None = None, listener: Listener | None = None
    ) -> None:
        self.mission, self.timeline, self._listener = mission, Timeline(), listener
        self._sightings: list[Sighting] = []
        stages = self._make_stages(parts or Parts())
        self.bus = Bus(stages, self._hear)
        self._mpc = cast(MpcStage, stages["mpc"])
        self._output = cast(OutputStage, stages["command_output"])
        estimation = cast(GateOdometryStage, stages["gate_odometry"])
        self.perception = cast("PerceptionStage | None", stages.get("perception"))
        self.odometry = estimation.source
        self.mapper = estimation.mapper or cast(MappingStage, stages["mapping"]).mapper
        self.planning = cast(PlanningStage, stages["planner"])
        self.control, self.guard = self._mpc.loop, self._output.guard

    @classmethod
    def from_options(cls, values: Mapping[str, Any], folder: Path = Path()) -> FlightStack:
        """Takes the launch arguments that concern flight, as text or numbers."""
        check_names(values, OPTION_NAMES)
        return cls(load_mission(values, folder), Parts.from_options(values, folder))

    def add_imu(self, imu: Imu) -> None:
        """Takes an inertial sample along the body's axes, at 100 Hz or more."""
        imu = self.timeline.retime("imu", imu)
        self.bus.publish("imu", imu)
        self.bus.publish("body_imu", imu)

    def add_odometry(self, state: State) -> None:
        """Takes odometry in the track's frame, at about 100 Hz. A flight on gates ignores it."""
        state = self.timeline.retime("odometry", state)
        if self.odometry.add_external(state) is not None:  # or else the reserve is flying
            self.bus.publish("odometry", state, "gate_odometry")

    def add_image(self, stamp: float, image: Array, camera: Camera) -> list[Sighting]:
        """Takes an image when it arrives; ``stamp`` is its capture time.

        Returns what the map did with each detection.
        """
        return self._see("camera/image_raw", Frame(self.timeline.convert(stamp), image, camera))

    def add_measurements(self, measurements: GateMeasurements) -> list[Sighting]:
        """Takes an image's detections, in place of the image."""
        measurements = replace(measurements, stamp=self.timeline.convert(measurements.stamp))
        self._hear("gate_measurements", measurements, "")
        return self._see("gate_measurements", measurements)

    def start(self, now: float) -> str | None:
        """Takes off and races, or races on from a hold. Returns None, or why it refuses."""
        return self._request("start", now)

    def hold(self, now: float) -> str | None:
        """Stops and hovers. Returns None, or why it refuses."""
        return self._request("hold", now)

    def land(self, now: float) -> str | None:
        """Stops and lands. Returns None, or why it refuses."""
        return self._request("land", now)

    def cut_motors(self, now: float) -> str | None:
        """Stops the motors at once, wherever the vehicle is. It never refuses."""
        self._set_time(now)
        self.bus.run(self._output, self._output.request, "cut_motors")
        return self._request("cut_motors", now)

    def set_pilot(self, now: float, in_control: bool) -> None:
        """Says whether the pilot's radio has control."""
        self.set_link_status(now, LinkStatus(Authority.PILOT if in_control else Authority.COMPUTER))

    def set_link_status(self, now: float, status: LinkStatus) -> None:
        """In place of `set_pilot`, for a flight controller that also reports arming and battery."""
        self._set_time(now)
        self.guard.add_link_status(status)
        self.bus.publish("output_status", self.guard.status(), "command_output")
        self.bus.publish("radio_override", status.authority is Authority.PILOT, "command_output")

    def command(self, now: float) -> Command:
        """What the motors should do, after the guard. Call it at 100 Hz or more."""
        self._set_time(now)
        for name in self.bus.stages:
            self.bus.step(name)
        is_idle = self.control.supervisor.phase is Phase.IDLE
        self.timeline.is_in_flight = self.guard.is_spinning or not is_idle
        command = self._output.command
        return command if command.stamp == now else replace(command, stamp=now)

    def status(self) -> ControllerStatus:
        """The flight phase, its reason and the controller's health."""
        status = self._mpc.status()
        stamp = self.timeline.to_clock(status.stamp)
        return status if stamp == status.stamp else replace(status, stamp=stamp)

    def _make_stages(self, parts: Parts) -> dict[str, Stage]:
        return make_stages(
            [name for name in STAGES if name != "odometry_adapter"], self.mission, parts
        )

    def _set_time(self, now: float) -> None:
        self.bus.set_time(self.timeline.now(now))

    def _see(self, topic: str, value: Frame | GateMeasurements) -> list[Sighting]:
        self._sightings = []
        self.bus.publish(topic, value)
        return self._sightings

    def _request(self, name: str, now: float) -> str | None:
        self._set_time(now)
        self._catch_up()
        refusal: str | None = self.bus.run(self._mpc, self._mpc.request, name)
        return refusal

    def _catch_up(self) -> None:
        """Brings the controller the other stages' verdicts, as `command` may not have run yet."""
        self.bus.step("gate_odometry")
        self.bus.publish("output_status", self.guard.status(), "command_output")
        for stage in self.perception, self.planning:
            if stage is not None and stage.fault:
                self.bus.publish("stage_fault", stage.fault, stage.name)

    def _hear(self, topic: str, value: Any, sender: str) -> None:
        if topic == "sightings":
            self._sightings += value
        if self._listener is not None:
            self._listener(topic, value)
