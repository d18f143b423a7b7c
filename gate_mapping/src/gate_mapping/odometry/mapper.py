"""The gate map of a flight on gates alone, read from the filter that makes the odometry."""

from __future__ import annotations

import math

from gate_mapping.calibration import Calibration
from gate_mapping.camera_errors import CAMERA_ERRORS
from gate_mapping.mapper import Sighting
from gate_mapping.odometry.estimator import GateOdometry
from gate_mapping.odometry.filter import VELOCITY
from gate_mapping.traversal import Traversal
from racing_common.anchor import start_pose
from racing_common.history import has_restarted
from racing_common.mission import Mission
from racing_common.signals import ControllerStatus, GateMap, GateMeasurements, State

_MAX_MAP_AGE = 0.1  # s
_UNSEEN_APPROACH = 0.6  # s before a pass in which the gate may not be detected again


class JointMapper:
    """Stands in for `Mapper`. The odometry frame is the track's, so the start does not drift.

    Its covariances are relative to the vehicle, and so grow while no gate is in view. They include
    the drift of the last approach, when it is too late for the planner to widen its margin,
    and any large correction that the odometry has yet to settle from.
    """

    def __init__(self, mission: Mission, odometry: GateOdometry) -> None:
        self._mission, self._odometry = mission, odometry
        self._flight = 0
        self._traversal = Traversal()
        self._stamp = self._mapped = -math.inf  # of the last odometry, and of the last map

    @property
    def calibration(self) -> Calibration | None:
        """What the flight has shown so far of the camera, or None before the first estimate."""
        estimate, count = self._odometry.estimate, CAMERA_ERRORS.size
        if estimate is None:
            return None
        mean, covariance = estimate.belief.mean[:count], estimate.belief.covariance[:count, :count]
        return Calibration.from_states(mean, covariance, self._mission.vehicle)

    def add_odometry(self, state: State) -> bool:
        """Takes the estimator's next output; true if a new `estimate` is due."""
        if has_restarted(self._stamp, state.stamp):
            self._traversal, self._mapped = Traversal(), -math.inf
        self._stamp, estimate, track = state.stamp, self._odometry.estimate, self._mission.track
        passed, gate = self._traversal.passed, None
        if estimate is not None and passed < self._mission.passes:
            poses = estimate.landmarks.poses(estimate.belief)
            gate = track.entry_at(passed % len(track.gates), poses)
        is_due = state.stamp - self._mapped > _MAX_MAP_AGE
        return self._traversal.advance(gate, state.position) or is_due

    def add_status(self, status: ControllerStatus) -> None:
        """Each take-off starts a new race."""
        if status.flight != self._flight:
            self._flight = status.flight
            self.reset()

    def add_measurements(self, measurements: GateMeasurements) -> list[Sighting]:
        """Call it after the estimator has had them. Returns what that made of recent detections."""
        return [outcome.sighting for outcome in self._odometry.take_outcomes()]

    def reset(self) -> None:
        """Goes back to the first gate, and keeps the map that has been learnt."""
        self._traversal = Traversal()

    def estimate(self) -> GateMap | None:
        """The map now, or None before the first odometry."""
        estimate = self._odometry.estimate
        if estimate is None or self._stamp == -math.inf:
            return None
        self._mapped, belief, landmarks = self._stamp, estimate.belief, estimate.landmarks
        covariances = landmarks.covariances(belief)
        covariances[:, :3, :3] += VELOCITY.block(belief.covariance) * _UNSEEN_APPROACH**2
        covariances[:, (0, 1, 2), (0, 1, 2)] += self._odometry.unsettled**2
        return GateMap(
            self._stamp,
            landmarks.poses(belief),
            covariances,
            landmarks.last_seen.copy(),
            start_pose(self._mission.track),
            self._traversal.passed,
            self._odometry.image_stamp,
        )
