"""Decides which gate each detection is, and whether it can be trusted yet."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import Sequence

import numpy as np

from gate_mapping.mapper import Sighting, Verdict
from gate_mapping.odometry.corners import CornerModel, camera_turn
from gate_mapping.odometry.filter import (
    CAMERA_TURN,
    GATE_SCALE,
    POSITION,
    TIME_OFFSET,
    VELOCITY,
    ErrorStateFilter,
    gate_states,
)
from gate_mapping.odometry.landmarks import Landmarks
from racing_common.gate_pose import solve_gate
from racing_common.geometry import Array, from_spherical, norm
from racing_common.mission import Mission
from racing_common.signals import GateMeasurement

_MAX_RANGE = 25.0  # m
_RANGE_SLACK, _BEARING_SLACK = 0.04, 0.015  # of the range, and rad: for what the test leaves out
_MATCH = 16.0  # squared Mahalanobis distance of a detection's position from its gate
_SURE_SIGMA = 0.35  # m; a gate that is known less well needs several detections that agree
_TO_CONFIRM = 3  # detections
_TO_RECOVER = 6  # that agree with each other and not with the filter, before the filter gives way
_STREAK_GAP = 0.35  # s between two of those
_STREAK_SPEED = 1.5  # m/s by which they may seem to move
_RECOVERY_RANGE = 10.0  # m; further away, wrong detections repeat too well
_LOST_AFTER = 0.5  # s without any gate, after which the vehicle is in doubt as well as the gate
_LOST_SPEED = 1.0  # m/s, sigma
_CORRELATION_TIME = 0.05  # s within which images repeat the error that the detector reports


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of a detection."""

    sighting: Sighting
    innovation: float | None  # if used: its squared Mahalanobis distance, of 8 degrees of freedom


@dataclass(frozen=True, eq=False)
class _Match:
    measurement: GateMeasurement
    slot: int
    pose: Array  # the detection's position, and the gate's yaw
    offset: Array  # m, of the detection from the gate
    range: float  # m
    sigma: float  # m, of the detection
    gate_sigma: float  # m, of the gate relative to the vehicle
    fits: bool


@dataclass(frozen=True, eq=False)
class _Streak:
    """Successive detections near one gate that agree, and have not been fused."""

    stamp: float
    offset: Array
    count: int


class Associator:
    """Fuses an image's detections into the filter, nearest first, and each gate at most once."""

    def __init__(self, mission: Mission) -> None:
        self._model = CornerModel(mission.vehicle.camera)
        self._sizes = [frame.size for frame in mission.track.frames]
        self._usual_size = mission.track.gate_size
        self._max_move = mission.settings.mapping.max_move
        self._streaks: dict[int, _Streak] = {}  # by frame

    def copy(self) -> Associator:
        """An independent copy."""
        other = copy.copy(self)
        other._streaks = dict(self._streaks)
        return other

    def fuse(
        self, belief: ErrorStateFilter, landmarks: Landmarks, gates: Sequence[GateMeasurement]
    ) -> list[Outcome]:
        """Returns what became of each detection."""
        outcomes: list[Outcome] = []
        for measurement in gates:
            match = self._match(belief, landmarks, measurement)
            frame, distance = int(landmarks.frames[match.slot]), None
            if match.range > _MAX_RANGE:
                verdict = Verdict.TOO_FAR
            elif not (match.fits or norm(match.offset) < self._max_move):
                verdict = Verdict.NO_GATE
            elif landmarks.last_seen[frame] == belief.image_stamp:
                verdict = Verdict.DUPLICATE
            else:
                verdict, distance = self._use(belief, landmarks, match)
            sighting = Sighting(belief.image_stamp, verdict, frame, match.pose)
            outcomes.append(Outcome(sighting, distance))
        return outcomes

    def _match(
        self, belief: ErrorStateFilter, landmarks: Landmarks, measurement: GateMeasurement
    ) -> _Match:
        """The likeliest gate by position or, if none is likely, the nearest."""
        mean, covariance = belief.mean, belief.covariance
        to_track = belief.rotation.dot(camera_turn(mean)) * (1 + mean[GATE_SCALE])
        sizes = [self._sizes[frame] for frame in landmarks.frames.tolist()]
        by_size = {size: to_track.dot(self._sight(measurement, size)) for size in set(sizes)}
        sights = np.array([by_size[size] for size in sizes])
        camera = mean[POSITION] + belief.rotation.dot(self._model.camera_body)
        offsets = sights + camera - belief.gates[:, :3]

        of_range, of_polar, of_azimuth, _ = measurement.variance.tolist()
        along = of_range / measurement.mean[0] ** 2 + _RANGE_SLACK**2
        across = max(of_polar, of_azimuth) + _BEARING_SLACK**2
        across += covariance[CAMERA_TURN, CAMERA_TURN].trace() / 2
        across += covariance[TIME_OFFSET, TIME_OFFSET] * belief.rates_body.dot(belief.rates_body)
        squares = np.square(sights).sum(axis=1)
        relative = landmarks.relative_covariances(belief)[:, :3, :3]
        spreads = relative + along * sights[:, :, None] * sights[:, None]
        spreads += (across * squares)[:, None, None] * np.eye(3)
        distances = (offsets * np.linalg.solve(spreads, offsets[..., None])[..., 0]).sum(axis=1)
        slot = int((distances + np.log(np.linalg.det(spreads))).argmin())
        fits = bool(distances[slot] < _MATCH)
        if not fits:
            slot = int(np.square(offsets).sum(axis=1).argmin())
        sigma = math.sqrt((along + across) * squares[slot])
        gate_sigma = math.sqrt(max(relative[slot].trace(), 0.0))
        pose, distance = belief.gates[slot].copy(), math.sqrt(squares[slot])
        pose[:3] += offsets[slot]
        return _Match(measurement, slot, pose, offsets[slot], distance, sigma, gate_sigma, fits)

    def _sight(self, measurement: GateMeasurement, size: tuple[float, float]) -> Array:
        is_usual = size == self._usual_size
        return from_spherical(
            measurement.mean if is_usual else solve_gate(measurement.corners_body, size)
        )

    def _use(
        self, belief: ErrorStateFilter, landmarks: Landmarks, match: _Match
    ) -> tuple[Verdict, float | None]:
        frame, stamp = int(landmarks.frames[match.slot]), belief.image_stamp
        absence = stamp - landmarks.last_seen[frame]
        count = self._extend_streak(frame, stamp, match)
        is_trusted = count >= _TO_CONFIRM or match.gate_sigma < _SURE_SIGMA or absence < _STREAK_GAP
        if match.fits and is_trusted:
            repeats = max(1.0, _CORRELATION_TIME / absence)
            size = self._sizes[frame]
            distance = self._model.fuse(belief, match.measurement, match.slot, size, repeats)
            if distance is not None:
                landmarks.last_seen[frame] = stamp
                del self._streaks[frame]
                return Verdict.USED, distance
        is_near = match.range < _RECOVERY_RANGE
        if count >= _TO_RECOVER and is_near and absence > _STREAK_GAP:
            self._give_way(belief, landmarks, match)
            self._streaks[frame] = _Streak(stamp, match.offset, _TO_CONFIRM)
        return Verdict.UNCONFIRMED if match.fits and not is_trusted else Verdict.NO_GATE, None

    def _extend_streak(self, frame: int, stamp: float, match: _Match) -> int:
        last, count = self._streaks.get(frame), 1
        if last is not None and 0 < stamp - last.stamp < _STREAK_GAP:
            tolerance = 2 * match.sigma + _STREAK_SPEED * (stamp - last.stamp)
            count += last.count if norm(match.offset - last.offset) < tolerance else 0
        self._streaks[frame] = _Streak(stamp, match.offset, count)
        return count

    def _give_way(self, belief: ErrorStateFilter, landmarks: Landmarks, match: _Match) -> None:
        """The gate has moved, was mistaken for something else, or the vehicle has lost its way."""
        error = match.offset.dot(match.offset)
        belief.loosen(gate_states(match.slot), np.append([error / 2] * 3, landmarks.prior[3]))
        if belief.image_stamp - landmarks.last_seen.max() > _LOST_AFTER:
            belief.loosen(POSITION, error / 2)
            belief.loosen(VELOCITY, _LOST_SPEED**2)
