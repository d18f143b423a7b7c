"""Fuses gate measurements, the coarse map and drifting odometry."""

from __future__ import annotations

import enum
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from gate_mapping.corroboration import RecentObservations, squared_distances
from gate_mapping.ekf import GateFilters
from gate_mapping.observation import Observation, observe
from gate_mapping.traversal import Traversal
from racing_common.anchor import Anchor, frame_poses, start_pose
from racing_common.gate_pose import solve_gate
from racing_common.geometry import Array, clip_norm, norm
from racing_common.history import StateHistory, has_restarted
from racing_common.mission import Mission
from racing_common.settings import Assignment
from racing_common.signals import (
    ControllerStatus,
    GateMap,
    GateMeasurement,
    GateMeasurements,
    State,
)
from racing_common.track import Gate

_SUPPORT_TO_USE = 1  # earlier observations that must agree before one is believed
_SUPPORT_TO_MOVE = 4  # and before a gate is taken to have been moved
_ABSENCE_TO_MOVE = 0.3  # s for which a moved gate must also be missing from its place
_SIGMA_TO_MOVE = 0.5  # m, for each of those; a vague one agrees with anything
_RANGE_TO_MOVE = 8.0  # m, unless it is one of the next two: far away, wrong ranges repeat
_YAW_OUTLIER = 3.0  # sigmas beyond which only the position of a measurement is used
_TREND_TIME = 0.3  # s over which innovations are averaged to notice a swaying gate
_TREND_SIGMAS = 1.5
_MAX_TREND = 0.3  # m; a larger one is no sway, and would loosen a gate until it took its neighbour
_MAX_MAP_AGE = 0.1  # s
_MAX_WAITING = 30  # images held while their odometry is on its way


class Verdict(enum.Enum):
    """What became of a measurement."""

    USED = "used"
    MOVED = "used: the gate has moved"
    INVALID = "not finite"
    NO_ODOMETRY = "no odometry for its stamp"
    TOO_FAR = "out of range"
    UNCONFIRMED = "seen only once"
    NO_GATE = "matches no gate"
    DUPLICATE = "another measurement fits the gate better"
    NOT_NEXT = "not the next gate"


@dataclass(frozen=True, eq=False)
class Sighting:
    """A measurement's fate, for debugging."""

    stamp: float
    verdict: Verdict
    frame: int | None = None  # the best fitting of the track's frames
    pose: Array | None = None  # (x, y, z, yaw modulo π) in the odometry frame


@dataclass(frozen=True, eq=False)
class _Match:
    observation: Observation
    frame: int
    squared_distance: float  # Mahalanobis
    cost: float  # twice the negative log likelihood


class Mapper:
    """The gate map of one flight. It starts afresh if time runs backwards."""

    def __init__(self, mission: Mission) -> None:
        self._track, self._settings = mission.track, mission.settings.mapping
        self._passes = mission.passes
        self._flight = 0
        self._camera_body = np.array(mission.vehicle.camera.mount.position)
        sizes = [frame.size for frame in self._track.frames]
        self._frames_by_size = {
            size: np.flatnonzero([other == size for other in sizes])
            for size in dict.fromkeys(sizes)
        }
        self.reset()

    def reset(self) -> None:
        """Goes back to the coarse map and the first gate."""
        count = len(self._track.frames)
        # The start rides along as one more gate that is never seen, and so records the drift.
        self._is_gate = np.append(np.ones(count), 0.0)[:, None]
        poses = np.vstack([frame_poses(self._track), start_pose(self._track)])
        self._filters = GateFilters(poses, self._is_gate * np.square(self._settings.prior_sigma))
        self._last_seen = np.full(count, -math.inf)
        self._trends = np.zeros((count, 4))
        self._history = StateHistory()
        self._recent = RecentObservations()
        self._traversal = Traversal()
        self._waiting: deque[GateMeasurements] = deque(maxlen=_MAX_WAITING)
        self._predicted_for: State | None = None
        self._image_stamp = -math.inf

    def add_odometry(self, state: State) -> bool:
        """Takes the next odometry; true if a new `estimate` is due without waiting for an image."""
        if not state.is_finite():
            return False
        latest = self._history.latest
        if latest is not None and has_restarted(latest.stamp, state.stamp):
            self.reset()
        elif latest is not None and state.stamp <= latest.stamp:
            return False
        self._history.add(state)
        last = self._predicted_for
        is_due = last is None or state.stamp - last.stamp > _MAX_MAP_AGE
        return self._traversal.advance(self._next_gate(), state.position) or is_due

    def add_status(self, status: ControllerStatus) -> None:
        """Starts afresh at each take-off."""
        if status.flight != self._flight:
            self._flight = status.flight
            self.reset()

    def add_measurements(self, measurements: GateMeasurements) -> list[Sighting]:
        """Takes an image's gates. One that is ahead of the odometry waits for the next call."""
        self._waiting.append(measurements)
        latest = self._history.latest
        sightings: list[Sighting] = []
        if latest is not None:
            ready = [image for image in self._waiting if image.stamp <= latest.stamp]
            for image in ready:
                self._waiting.remove(image)
                sightings += self._fuse_image(image)
        return sightings

    def estimate(self) -> GateMap | None:
        """The map now, or None before the first odometry."""
        latest = self._history.latest
        if latest is None:
            return None
        self._predict(latest)
        poses = self._filters.poses.copy()
        return GateMap(
            latest.stamp,
            poses[:-1],
            self._filters.covariances[:-1],
            self._last_seen.copy(),
            poses[-1],
            self._traversal.passed,
            self._image_stamp,
        )

    def _next_gate(self) -> Gate | None:
        passed = self._traversal.passed
        if passed == self._passes:
            return None
        return self._track.entry_at(passed % len(self._track.gates), self._filters.poses)

    def _predict(self, state: State) -> None:
        last, self._predicted_for = self._predicted_for, state
        if last is None or last is state:
            return
        settings = self._settings
        self._filters.wander(
            self._is_gate * np.square(settings.wander) * (state.stamp - last.stamp)
        )
        slip = np.square(settings.drift) * norm(state.position - last.position)
        self._filters.drift(slip, state.position, settings.share_drift)

    def _fuse_image(self, image: GateMeasurements) -> list[Sighting]:
        state = self._history.at(image.stamp)
        if state is None:
            return [Sighting(image.stamp, Verdict.NO_ODOMETRY) for _ in image.gates]
        self._image_stamp = max(self._image_stamp, image.stamp)
        valid = [gate for gate in image.gates if gate.is_valid()]
        sightings = [Sighting(image.stamp, Verdict.INVALID)] * (len(image.gates) - len(valid))

        covariances = self._filters.covariances
        matches = [self._match(gate, state, covariances) for gate in valid]
        for match in sorted(matches, key=lambda match: match.cost):
            verdict = self._judge(match, state)
            if verdict in (Verdict.USED, Verdict.MOVED):
                self._fuse(match, verdict)
            sightings.append(Sighting(image.stamp, verdict, match.frame, match.observation.pose))
        self._recent.remember([match.observation for match in matches])
        return sightings

    def _match(self, measurement: GateMeasurement, state: State, covariances: Array) -> _Match:
        """The likeliest gate; the nearest one by the paper's rule, or if none is likely."""
        likeliest: list[tuple[float, int, _Match]] = []
        nearest: list[tuple[float, int, _Match]] = []
        for size, frames in self._frames_by_size.items():
            seen = self._observe(measurement, size, state)
            offsets = seen.pose[:3] - self._filters.poses[frames, :3]
            spreads = covariances[frames, :3, :3] + seen.covariance[:3, :3]
            squares = squared_distances(offsets, spreads)
            costs = squares + np.log(np.linalg.det(spreads))
            metres = np.linalg.norm(offsets, axis=1)
            for ranking, keys in ((likeliest, costs), (nearest, metres)):
                best = keys.argmin()
                match = _Match(seen, int(frames[best]), squares[best], costs[best])
                ranking.append((keys[best], len(ranking), match))
        best_fit = min(likeliest)[2]
        by_likelihood = self._settings.assignment is Assignment.ALL_VISIBLE
        return best_fit if by_likelihood and self._fits(best_fit) else min(nearest)[2]

    def _observe(
        self, measurement: GateMeasurement, size: tuple[float, float], state: State
    ) -> Observation:
        mean, variance = measurement.mean, measurement.variance
        if size != self._track.gate_size:
            mean = solve_gate(measurement.corners_body, size)
            variance = variance * ((mean[0] / measurement.mean[0]) ** 2, 1, 1, 1)
        return observe(mean, variance, state, self._camera_body, self._settings)

    def _fits(self, match: _Match) -> bool:
        return match.squared_distance < self._settings.gate_sigmas**2

    def _judge(self, match: _Match, state: State) -> Verdict:
        seen, settings = match.observation, self._settings
        # By the measured range alone, only those that fall short would get in at the limit.
        expected_range = norm(self._filters.poses[match.frame, :3] - state.position)
        if max(seen.range, expected_range) > settings.max_range:
            return Verdict.TOO_FAR
        absence = seen.stamp - self._last_seen[match.frame]
        if absence <= 0:
            return Verdict.DUPLICATE
        if settings.assignment is Assignment.NEXT_GATE:
            return Verdict.USED if match.frame == self._frame_ahead(0) else Verdict.NOT_NEXT
        if self._fits(match):
            is_confirmed = self._recent.supports(seen, _SUPPORT_TO_USE)
            return Verdict.USED if is_confirmed else Verdict.UNCONFIRMED
        has_moved = (
            absence > _ABSENCE_TO_MOVE
            and seen.sigma < _SIGMA_TO_MOVE
            and self._recent.supports(seen, _SUPPORT_TO_MOVE, _SIGMA_TO_MOVE)
            and self._may_have_moved(match)
        )
        return Verdict.MOVED if has_moved else Verdict.NO_GATE

    def _may_have_moved(self, match: _Match) -> bool:
        """From its estimate or, as that may be what is wrong, from its place on the coarse map."""
        seen, poses = match.observation, self._filters.poses
        drift = Anchor.between(start_pose(self._track), poses[-1])
        places = poses[match.frame, :3], drift.points(self._track.frames[match.frame].position)
        move = min(norm(seen.pose[:3] - place) for place in places)
        is_urgent = match.frame in (self._frame_ahead(0), self._frame_ahead(1))
        return move < self._settings.max_move and (is_urgent or seen.range < _RANGE_TO_MOVE)

    def _frame_ahead(self, gates: int) -> int:
        return self._track.frame_of[(self._traversal.passed + gates) % len(self._track.gates)]

    def _fuse(self, match: _Match, verdict: Verdict) -> None:
        seen, frame = match.observation, match.frame
        innovation = seen.offset_from(self._filters.poses[frame])
        interval = seen.stamp - self._last_seen[frame]
        self._last_seen[frame] = seen.stamp
        if verdict is Verdict.MOVED:
            self._filters.loosen(frame, np.diag(np.square(self._settings.prior_sigma)))
            self._trends[frame] = 0.0
        else:
            self._follow_trend(frame, innovation, seen, interval)

        # Frames within the correlation time repeat one error, so together they count as one.
        noise = seen.covariance * max(1.0, self._settings.correlation_time / interval)
        yaw_spread = self._filters.covariances[frame, 3, 3] + seen.covariance[3, 3]
        if innovation[3] ** 2 > _YAW_OUTLIER**2 * yaw_spread:
            noise[3, 3] += innovation[3] ** 2 * _YAW_OUTLIER**2
        self._filters.update(frame, innovation, noise)

    def _follow_trend(
        self, frame: int, innovation: Array, seen: Observation, interval: float
    ) -> None:
        """Innovations that keep pointing one way mean that the gate is moving: let it."""
        trend = self._trends[frame]
        if interval > _TREND_TIME or seen.sigma > _MAX_TREND:
            trend[:] = 0.0
            return
        share = interval / _TREND_TIME
        trend[:3] += share * (innovation[:3] - trend[:3])
        if squared_distances(trend[None], seen.covariance[None])[0] > _TREND_SIGMAS**2:
            sway = clip_norm(trend, _MAX_TREND)
            self._filters.loosen(frame, np.outer(sway, sway) * share)
