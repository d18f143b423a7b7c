"""The whole flight program in one call, with no ROS."""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Callable, Mapping, TypeVar, cast

import numpy as np

from gate_mapping.mapper import Sighting
from gate_mapping.stage import MappingStage
from gate_perception.stage import PerceptionStage
from racing_common.bus import Bus
from racing_common.camera import Camera
from racing_common.errors import InputError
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
from racing_onboard import inputs
from racing_onboard.options import OPTION_NAMES, Parts, check_names, load_mission
from racing_onboard.program import make_stages
from racing_onboard.stages.gate_odometry import GateOdometryStage

Listener = Callable[[str, Any], None]  # takes a topic, and what a stage has sent on it
_log = logging.getLogger(__name__)
_T = TypeVar("_T")


class FlightStack:
    """Every stage of `racing_common.wiring` on one `Bus`. The same calls give the same flight.

    The caller stands in for the odometry adapter and for the link to the flight controller. Times
    are seconds on the caller's clock, which may step in flight. Call it from one thread at a time.

    On the ground, an argument that can't be used raises InputError. In flight nothing does: a bad
    sample is dropped, and a bad time counts as the last good one.
    """

    def __init__(
        self, mission: Mission, parts: Parts | None = None, listener: Listener | None = None
    ) -> None:
        self.mission, self.timeline, self._listener = mission, Timeline(), listener
        self._sightings: list[Sighting] = []
        self._conventions = inputs.Conventions(mission.track.start_yaw)
        self._last = Command(0.0, 0.0, np.zeros(3))
        parts = parts or Parts()
        self._learner = parts.learner(partial(_log.warning, "%s"))
        stages = self._make_stages(parts)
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
    def from_options(cls, values: Mapping[str, Any], folder: Path | str = Path()) -> FlightStack:
        """Takes the launch arguments that concern flight, as text or numbers."""
        check_names(values, OPTION_NAMES)
        return cls(load_mission(values, Path(folder)), Parts.from_options(values, Path(folder)))

    def add_imu(self, imu: Imu) -> None:
        """Takes an inertial sample along the body's axes, at 40 Hz or more."""
        sample = self._checked(inputs.copied, Imu, imu)
        if sample is not None:
            self._conventions.add_stamp("IMU", sample.stamp)
            sample = self.timeline.retime("imu", sample)
            self.bus.publish("imu", sample)
            self.bus.publish("body_imu", sample)

    def add_odometry(self, state: State) -> None:
        """Takes odometry in the track's frame, at about 100 Hz. A flight on gates ignores it."""
        sample = self._checked(inputs.copied, State, state)
        if sample is None or not self.odometry.is_external:
            return
        self._conventions.add_stamp("odometry", sample.stamp)
        self._conventions.orientation = sample.orientation
        sample = self.timeline.retime("odometry", sample)
        if self.odometry.add_external(sample) is not None:  # or else the reserve is flying
            self.bus.publish("odometry", sample, "gate_odometry")

    def add_image(self, stamp: float, image: Array, camera: Camera) -> list[Sighting]:
        """Takes an image when it arrives; ``stamp`` is its capture time.

        Returns what the map did with each detection.
        """
        if self.perception is None:
            return []
        frame = self._checked(inputs.checked_frame, stamp, image, camera)
        if frame is None:
            return []
        self._conventions.add_stamp("camera", frame.stamp)
        return self._see(
            "camera/image_raw", frame._replace(stamp=self.timeline.convert(frame.stamp))
        )

    def add_measurements(self, measurements: GateMeasurements) -> list[Sighting]:
        """Takes an image's detections, in place of the image."""
        seen = self._checked(inputs.copied_measurements, measurements)
        if seen is None:
            return []
        seen = replace(seen, stamp=self.timeline.convert(seen.stamp))
        self._hear("gate_measurements", seen, "")
        return self._see("gate_measurements", seen)

    def start(self, now: float) -> str | None:
        """Takes off and races, or races on from a hold. Returns None, or why it refuses."""
        is_idle = self.control.supervisor.phase is Phase.IDLE
        return (self._conventions.fault() if is_idle else None) or self._request("start", now)

    def hold(self, now: float) -> str | None:
        """Stops and hovers. Returns None, or why it refuses."""
        return self._request("hold", now)

    def land(self, now: float) -> str | None:
        """Stops and lands. Returns None, or why it refuses."""
        return self._request("land", now)

    def cut_motors(self, now: float) -> str | None:
        """Stops the motors at once, wherever the vehicle is. It never refuses."""
        with suppress(InputError):
            self._set_time(now)
        for stage in self._output, self._mpc:
            self.bus.run(stage, stage.request, "cut_motors")
        self._last = self._output.command
        return None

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
        """What the motors should do, after the guard. Call it at 40 Hz or more."""
        if self._set_time(now):
            for name in self.bus.stages:
                self.bus.step(name)
            self.timeline.is_in_flight = self._is_in_flight
            self._last = replace(self._output.command, stamp=float(now))
        return replace(self._last, rates_body=self._last.rates_body.copy())

    def status(self) -> ControllerStatus:
        """The flight phase, its reason and the controller's health."""
        status = self._mpc.status()
        stamp = self.timeline.to_clock(status.stamp)
        return status if stamp == status.stamp else replace(status, stamp=stamp)

    def save_memory(self) -> None:
        """Writes the memory file now, if there is one. Each landing does that by itself."""
        if self._learner is not None:
            self._learner.save()

    def _make_stages(self, parts: Parts) -> dict[str, Stage]:
        return make_stages(
            [name for name in STAGES if name != "odometry_adapter"], self.mission, parts
        )

    @property
    def _is_in_flight(self) -> bool:
        return self.guard.is_spinning or self.control.supervisor.phase is not Phase.IDLE

    def _checked(self, check: Callable[..., _T], *values: Any) -> _T | None:
        try:
            return check(*values)
        except InputError:
            if self._is_in_flight:
                return None
            raise

    def _set_time(self, now: float) -> bool:
        """False if the time is no good."""
        clock = self._checked(inputs.finite_seconds, now, "now")
        if clock is not None:
            self.bus.set_time(self.timeline.now(clock))
        return clock is not None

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
        if self._learner is not None:
            self._learner.add(topic, value)
        if self._listener is not None:
            self._listener(topic, value)
