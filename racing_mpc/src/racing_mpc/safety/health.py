"""The controller's newest inputs, and whether they can be flown on."""

from __future__ import annotations

import math

import numpy as np

from racing_common.advice import OdometryAdvice
from racing_common.geometry import GRAVITY, norm
from racing_common.history import has_restarted
from racing_common.link_status import Battery, LinkStatus
from racing_common.mission import Mission
from racing_common.signals import GateMap, Reference, State
from racing_common.speed_limit import SpeedLimit, least
from racing_mpc.safety.battery_watch import BatteryWatch
from racing_mpc.safety.camera_watch import CameraWatch
from racing_mpc.safety.forces import Forces
from racing_mpc.safety.odometry_monitor import OdometryMonitor
from racing_mpc.safety.surroundings import Surroundings

_MAX_START_SPEED = 0.3  # m/s
_MAX_START_TILT = math.radians(15)
_REPORT_TIMEOUT = 1.0  # s after which another node's report is out of date
_MAX_CLOCK_LEAD = 0.05  # s by which odometry may be stamped in the future
_MAX_GRAVITY_ERROR = 1.5  # m/s² between gravity as the IMU reads it and as the odometry implies


class Health:
    """Invalid inputs are dropped, so they show as missing ones. Each fault names its fix."""

    def __init__(self, mission: Mission) -> None:
        self.state: State | None = None
        self.reference: Reference | None = None
        self.gate_map: GateMap | None = None
        self.last_pass = -math.inf  # when the map last counted a gate
        self.link = LinkStatus()
        self.slip = np.zeros(3)  # m by which the odometry drifts for each metre flown
        self.is_flying = False  # whether the computer flies the vehicle; the supervisor sets it
        self.surroundings, self.forces = Surroundings(mission), Forces(mission.vehicle)
        self.camera, self.battery = CameraWatch(mission), BatteryWatch(mission.vehicle)
        self._mission, self._safety = mission, mission.settings.safety
        self._odometry = OdometryMonitor(self._safety.odometry_jump)
        self._output_report = self._stage_fault = -math.inf, ""
        self._advice: dict[str, OdometryAdvice] = {}

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        checked = self._odometry.check(state, self.is_flying)
        if checked is None:
            return
        if self.state is not None and has_restarted(self.state.stamp, checked.stamp):
            self.reference = self.gate_map = None
        self.state = checked
        self.forces.add_odometry(checked)

    def add_reference(self, reference: Reference) -> None:
        """Takes the next reference."""
        if reference.is_valid() and not self._odometry.has_jumped:
            self.reference = reference

    def add_gate_map(self, gate_map: GateMap) -> None:
        """Takes the next gate map."""
        if self._odometry.has_jumped or not self.surroundings.add_gate_map(gate_map):
            return
        if self.gate_map is not None and gate_map.passed != self.gate_map.passed:
            self.last_pass = gate_map.stamp
        self.gate_map = gate_map
        if self.is_flying and self.state is not None and self._mission.settings.race.vision:
            self.camera.update(gate_map, self.state)
        else:
            self.camera.end_flight()

    def add_output_report(self, now: float, fault: str) -> None:
        """Takes the heartbeat of the node that drives the motors: its fault, or an empty text."""
        self._output_report = now, fault

    def add_link_status(self, now: float, status: LinkStatus) -> None:
        """Takes the guard's full report, which is a heartbeat too."""
        self.link, self._output_report = status, (now, status.fault)

    def add_stage_fault(self, now: float, fault: str) -> None:
        """Takes the reason why another stage gave no output."""
        self._stage_fault = now, fault

    def add_odometry_advice(self, advice: OdometryAdvice, source: str = "") -> None:
        """Takes an odometry source's own verdict, which holds until its next one."""
        self._advice[source] = advice

    def odometry_age(self, now: float) -> float:
        """In seconds; infinite before the first."""
        return math.inf if self.state is None else now - self.state.stamp

    def speed_limit(self) -> SpeedLimit:
        """What the sensors can support."""
        advised = (SpeedLimit(each.speed_limit, each.reason) for each in self._advice.values())
        return least(self.camera.speed_limit, *advised)

    def warning(self) -> str | None:
        """What the operator can do something about. The odometry's speed limits are routine."""
        unseen = self.camera.speed_limit.reason if self.camera.is_failing else None
        return self.battery.warning or unseen

    def landing_fault(self) -> str | None:
        """Why the flight must end, with no wait for a recovery, if so."""
        if self._odometry.has_jumped:
            return "odometry jumped"
        return self.odometry_fault() or self.battery.fault

    def race_fault(self, now: float) -> str | None:
        """Why the race can't go on, if so."""
        safety, cause = self._safety, self._stage_cause(now)
        fault = self._vision_fault(now)
        if fault:
            return cause or fault
        if self.reference is None or now - self.reference.stamp > safety.reference_timeout:
            return cause or "no reference: check the planner node"
        return self._output_report[1] or self.camera.fault

    def is_blind(self, now: float) -> bool:
        """Whether the state is, or may soon be, dead-reckoned."""
        has_no_gates = self._vision_fault(now) is not None or self.camera.is_failing
        return self.odometry_fault() is not None or (self._mission.is_on_gates and has_no_gates)

    def preflight_fault(self, now: float) -> str | None:
        """Why the motors may not start, if so."""
        return (
            self.odometry_fault()
            or self._state_fault(now)
            or self._output_fault(now)
            or self.race_fault(now)
        )

    def odometry_fault(self) -> str | None:
        """Why a source of odometry no longer trusts itself, if so."""
        return next((advice.fault for advice in self._advice.values() if advice.fault), None)

    def _stage_cause(self, now: float) -> str | None:
        stamp, fault = self._stage_fault
        return fault if now - stamp < self._safety.camera_timeout else None

    def _vision_fault(self, now: float) -> str | None:
        gate_map, timeout = self.gate_map, self._safety.camera_timeout
        speed = norm(self.state.velocity) if self.state else 0.0
        is_late = self.camera.is_late(now, speed)
        map_timeout = self.camera.timeout(speed) if is_late else timeout
        if gate_map is None or now - gate_map.stamp > map_timeout:
            return "no gate map: check the mapping node"
        if self._mission.settings.race.vision and (is_late or now - gate_map.image_stamp > timeout):
            return "no images: check the camera, its clock and the perception node"
        return None

    def _state_fault(self, now: float) -> str | None:
        state, age = self.state, self.odometry_age(now)
        if state is None or age > self._safety.odometry_timeout:
            return "no odometry: check its source and its clock"
        if age < -_MAX_CLOCK_LEAD:
            return f"odometry is stamped {-age:.2f} s in the future: synchronise the clocks"
        if norm(state.velocity) > _MAX_START_SPEED:
            return "the vehicle is moving: put it down, or restart the odometry"
        if state.rotation[2, 2] < math.cos(_MAX_START_TILT):
            return "the vehicle is not level: put it down upright, or check the odometry's axes"
        if self.surroundings.fence_distance(state.position) <= 0:
            return "outside the geofence: put the vehicle at the track's start"
        has_imu = abs(now - self.forces.imu_stamp) < _REPORT_TIMEOUT
        error = self.forces.mean_force_body - GRAVITY * state.rotation[2]
        if has_imu and norm(error) > _MAX_GRAVITY_ERROR:
            if norm(self.forces.force_body - self.forces.mean_force_body) > norm(error) / 2:
                return "the vehicle has not settled yet: leave it standing for a second"
            return (
                "the IMU and the odometry disagree on gravity, which must read +9.8 m/s² upwards "
                "at rest: check the axes, mounts and units of both"
            )
        return None

    def _output_fault(self, now: float) -> str | None:
        if now - self._output_report[0] > _REPORT_TIMEOUT:
            return "nothing drives the motors: check the command_output or rate_loop node"
        if self.link.battery in (Battery.LOW, Battery.CRITICAL):
            return "the battery is low: change it"
        return self.link.stop_reason or None
