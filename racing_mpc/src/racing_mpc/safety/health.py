"""The controller's newest inputs, and whether they can be flown on."""

from __future__ import annotations

import math

import numpy as np

from racing_common.anchor import Anchor, start_pose
from racing_common.geometry import norm
from racing_common.history import has_restarted
from racing_common.mission import Mission
from racing_common.signals import GateMap, Reference, State

_MAX_START_SPEED = 0.3  # m/s
_MAX_START_TILT = math.radians(15)
_OUTPUT_TIMEOUT = 1.0  # s
_MAX_CLOCK_LEAD = 0.05  # s by which odometry may be stamped in the future


class Health:
    """Invalid inputs are dropped, so they show as missing ones. Each fault names its fix."""

    def __init__(self, mission: Mission) -> None:
        self.state: State | None = None
        self.reference: Reference | None = None
        self.last_pass = -math.inf  # when the map last counted a gate
        self.gate_map: GateMap | None = None
        self._output_report = self._stage_fault = -math.inf, ""
        self._mission, self._safety = mission, mission.settings.safety
        track = mission.track
        points = np.vstack([track.start_position, *([g.position, *g.via] for g in track.gates)])
        margin = np.array([self._safety.fence_margin] * 2 + [self._safety.ceiling_margin])
        self._fence = (points.min(axis=0) - margin).tolist(), (points.max(axis=0) + margin).tolist()
        self._to_track = Anchor(0.0, np.zeros(3))

    def add_odometry(self, state: State) -> bool:
        """Takes the next odometry; true if it has jumped."""
        if not state.is_finite():
            return False
        last = self.state
        if last is not None and has_restarted(last.stamp, state.stamp):
            self.state, self.reference, self.gate_map = state, None, None
            return True
        if last is not None and state.stamp <= last.stamp:
            return False
        self.state = state
        return last is not None and last.jumps_to(state, self._safety.odometry_jump)

    def add_reference(self, reference: Reference) -> None:
        """Takes the next reference."""
        if reference.is_valid():
            self.reference = reference

    def add_gate_map(self, gate_map: GateMap) -> None:
        """Takes the next gate map."""
        if not math.isfinite(gate_map.poses.sum() + gate_map.start_pose.sum()):
            return
        if self.gate_map is not None and gate_map.passed != self.gate_map.passed:
            self.last_pass = gate_map.stamp
        self.gate_map = gate_map
        self._to_track = Anchor.between(gate_map.start_pose, start_pose(self._mission.track))

    def add_output_report(self, now: float, fault: str) -> None:
        """Takes word from the node that drives the motors: its fault, or nothing."""
        self._output_report = now, fault

    def add_stage_fault(self, now: float, fault: str) -> None:
        """Takes the reason why the detector or the planner gave no output."""
        self._stage_fault = now, fault

    def odometry_age(self, now: float) -> float:
        """In seconds; infinite before the first."""
        return math.inf if self.state is None else now - self.state.stamp

    def race_fault(self, now: float) -> str | None:
        """Why the race can't go on, if so."""
        safety, gate_map = self._safety, self.gate_map
        cause = self._stage_fault[1] if now - self._stage_fault[0] < safety.camera_timeout else None
        if gate_map is None or now - gate_map.stamp > safety.camera_timeout:
            return "no gate map: check the mapping node"
        if (
            self._mission.settings.race.vision
            and now - gate_map.image_stamp > safety.camera_timeout
        ):
            return cause or "no images: check the camera, its clock and the perception node"
        if self.reference is None or now - self.reference.stamp > safety.reference_timeout:
            return cause or "no reference: check the planner node"
        return self._output_report[1] or None

    def preflight_fault(self, now: float) -> str | None:
        """Why the motors may not start, if so."""
        state, age = self.state, self.odometry_age(now)
        if state is None or age > self._safety.odometry_timeout:
            return "no odometry: check its source and its clock"
        if age < -_MAX_CLOCK_LEAD:
            return f"odometry is stamped {-age:.2f} s in the future: synchronise the clocks"
        if norm(state.velocity) > _MAX_START_SPEED:
            return "the vehicle is moving: put it down, or restart the odometry"
        if state.rotation[2, 2] < math.cos(_MAX_START_TILT):
            return "the vehicle is not level: put it down upright, or check the odometry's axes"
        if self.is_outside_fence(state):
            return "outside the geofence: put the vehicle at the track's start"
        if now - self._output_report[0] > _OUTPUT_TIMEOUT:
            return "nothing drives the motors: check the command_output or rate_loop node"
        return self.race_fault(now)

    def is_outside_fence(self, state: State) -> bool:
        """The fence is a box round the track, and drifts with the map."""
        position = self._to_track.points(state.position).tolist()
        return any(not low < x < high for x, low, high in zip(position, *self._fence))
