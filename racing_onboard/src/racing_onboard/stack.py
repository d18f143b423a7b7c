"""The whole flight software in one process, with no ROS."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any, Callable, Mapping

import numpy as np

from gate_mapping.mapper import Mapper, Sighting
from gate_mapping.odometry.mapper import JointMapper
from gate_perception.stage import PerceptionStage, make_detector
from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.formats.schema import suggestion
from racing_common.geometry import Array
from racing_common.link_status import Authority, LinkStatus
from racing_common.mission import Mission
from racing_common.signals import Command, ControllerStatus, GateMeasurements, Imu, Phase, State
from racing_common.timeline import Timeline
from racing_mpc.planning.stage import PlanningStage
from racing_mpc.safety.controller import ControlStage
from racing_mpc.safety.guard import Guard
from racing_onboard.odometry_source import OdometrySource
from racing_onboard.options import OPTION_NAMES, Parts, load_mission

Listener = Callable[[str, Any], None]  # takes the name of a topic, and what a node would publish


class FlightStack:
    """The stages that the ROS nodes wrap, connected as their topics connect them.

    Times are seconds on the caller's clock, which may step in flight. Call it from one thread at a
    time.
    """

    def __init__(
        self, mission: Mission, parts: Parts | None = None, listener: Listener | None = None
    ) -> None:
        parts = parts or Parts()
        self.mission = mission
        self.perception: PerceptionStage | None = None
        if mission.settings.race.vision:
            detector = make_detector(parts.detector, parts.weights, parts.folder)
            self.perception = PerceptionStage(mission, detector)
        self.odometry = OdometrySource(mission)
        self.mapper: Mapper | JointMapper = (
            Mapper(mission)
            if self.odometry.is_external
            else JointMapper(mission, self.odometry.estimator)
        )
        self.planning = PlanningStage(mission, parts.planner, parts.folder)
        self.control = ControlStage(mission, parts.controller, parts.folder)
        self.guard = Guard(mission)
        self.timeline = Timeline()
        self._publish: Listener = listener or (lambda topic, value: None)
        self._unplanned: list[State] = []  # odometry that the planner has yet to see

    @classmethod
    def from_options(cls, values: Mapping[str, Any], folder: Path = Path()) -> FlightStack:
        """Takes the launch arguments that concern flight, as text or numbers."""
        for name in values:
            if name not in OPTION_NAMES:
                raise InputError(f"'{name}' is not an option{suggestion(name, OPTION_NAMES)}")
        return cls(load_mission(values, folder), Parts.from_options(values, folder))

    def add_imu(self, imu: Imu) -> None:
        """Takes an inertial sample along the body's axes, at 100 Hz or more."""
        imu = self.timeline.retime("imu", imu)
        self.guard.add_imu(imu)
        self.control.add_imu(imu)
        estimated = self.odometry.add_imu(imu)
        if estimated is not None:
            self._publish("odometry", estimated)
            self._use_odometry(estimated)

    def add_odometry(self, state: State) -> None:
        """Takes odometry in the track's frame, at about 100 Hz. A flight on gates ignores it."""
        state = self.timeline.retime("odometry", state)
        if self.odometry.add_external(state) is not None:
            self._use_odometry(state)

    def add_image(self, stamp: float, image: Array, camera: Camera) -> list[Sighting]:
        """Takes an image when it arrives; ``stamp`` is its capture time.

        Returns what the map did with each detection.
        """
        if self.perception is None:
            return []
        measurements = self.perception.process(self.timeline.convert(stamp), image, camera)
        return [] if measurements is None else self._map(measurements)

    def add_measurements(self, measurements: GateMeasurements) -> list[Sighting]:
        """Takes an image's detections, in place of the image."""
        return self._map(replace(measurements, stamp=self.timeline.convert(measurements.stamp)))

    def start(self, now: float) -> str | None:
        """Takes off and races, or races on from a hold. Returns None, or why it refuses."""
        return self._request(self.control.supervisor.start, now)

    def hold(self, now: float) -> str | None:
        """Stops and hovers. Returns None, or why it refuses."""
        return self._request(self.control.supervisor.hold, now)

    def land(self, now: float) -> str | None:
        """Stops and lands. Returns None, or why it refuses."""
        return self._request(self.control.supervisor.land, now)

    def cut_motors(self, now: float) -> str | None:
        """Stops the motors at once, wherever the vehicle is. It never refuses."""
        self.guard.add_command(now, Command(now, 0.0, np.zeros(3)))
        return self._request(self.control.supervisor.cut_motors, now)

    def set_pilot(self, now: float, in_control: bool) -> None:
        """Says whether the pilot's radio has control."""
        self.set_link_status(now, LinkStatus(Authority.PILOT if in_control else Authority.COMPUTER))

    def set_link_status(self, now: float, status: LinkStatus) -> None:
        """In place of `set_pilot`, for a flight controller that also reports arming and battery."""
        now = self.timeline.now(now)
        self.guard.add_link_status(status)
        self._report_faults(now)
        self.control.supervisor.set_pilot(now, status.authority is Authority.PILOT)

    def command(self, now: float) -> Command:
        """What the motors should do, after the guard. Call it at 100 Hz or more."""
        time = self.timeline.now(now)
        self._report_faults(time)
        if self.control.is_due(time):
            self._tick(time)
        self._plan()
        command = self.guard.command(time)
        is_idle = self.control.supervisor.phase is Phase.IDLE
        self.timeline.is_in_flight = self.guard.is_spinning or not is_idle
        return command if time == now else replace(command, stamp=now)

    def status(self) -> ControllerStatus:
        """The flight phase, its reason and the controller's health."""
        status = self.control.status()
        stamp = self.timeline.to_clock(status.stamp)
        return status if stamp == status.stamp else replace(status, stamp=stamp)

    def _map(self, measurements: GateMeasurements) -> list[Sighting]:
        self._publish("gate_measurements", measurements)
        self.planning.add_measurements(measurements)
        self.odometry.add_measurements(measurements)
        sightings = self.mapper.add_measurements(measurements)
        self._share_map()
        return sightings

    def _use_odometry(self, state: State) -> None:
        self.guard.add_odometry(state)
        self.control.add_odometry(state)
        self._unplanned = [*self._unplanned[-9:], state]
        if self.mapper.add_odometry(state):
            self._share_map()

    def _request(self, request: Callable[[float], str | None], now: float) -> str | None:
        now = self.timeline.now(now)
        self._report_faults(now)
        refusal = request(now)
        self._share_status()
        return refusal

    def _tick(self, now: float) -> None:
        command = self.control.tick(now)
        if command is not None:
            self._publish("command/rate_thrust", command)
            self.guard.add_command(now, command)
        path = self.control.new_path()
        if path is not None:
            self._publish("followed_path", path)
            self.guard.add_path(path)
        self.control.prepare()
        self._publish("controller_status", self._share_status())

    def _plan(self) -> None:
        """Plans after the tick, so that a reference takes effect one tick later, as through ROS."""
        states, self._unplanned = self._unplanned, []
        for state in states:
            reference = self.planning.add_odometry(state)
            if reference is not None:
                self._publish("reference", reference)
                self.control.health.add_reference(reference)

    def _report_faults(self, now: float) -> None:
        self.control.health.add_link_status(now, self.guard.status())
        self.control.health.add_odometry_advice(self.odometry.advice())
        for stage in (self.perception, self.planning):
            if stage is not None and stage.fault:
                self.control.health.add_stage_fault(now, stage.fault)

    def _share_map(self) -> None:
        gate_map = self.mapper.estimate()
        if gate_map is not None:
            self._publish("gate_map", gate_map)
            for stage in (self.planning, self.control.health, self.guard):
                stage.add_gate_map(gate_map)

    def _share_status(self) -> ControllerStatus:
        status = self.control.status()
        self.odometry.add_status(status)
        self.mapper.add_status(status)
        self.planning.add_status(status)
        return status
