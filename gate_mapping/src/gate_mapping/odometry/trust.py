"""Decides which detections to trust. A false one would corrupt the state that is flown on."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import Sequence

import numpy as np

from gate_mapping.mapper import Sighting, Verdict
from gate_mapping.odometry.corners import CornerModel
from gate_mapping.odometry.filter import VELOCITY, ErrorStateFilter
from gate_mapping.odometry.landmarks import Landmarks
from gate_mapping.odometry.matching import Match, Matcher
from racing_common.geometry import Array, norm
from racing_common.mission import Mission
from racing_common.signals import GateMeasurement

_MAX_RANGE = 25.0  # m
_CORRELATION_TIME = 0.1  # s within which images repeat the error that the detector reports
_OUTLIER, _FIRST_OUTLIER = 30.0, 16.0  # squared Mahalanobis distances: tracked gates, and others
_TRACKED = 0.35  # s since a gate was last used, or between two detections of a streak
_SURE_SIGMA = 0.5  # m; a gate that is known less well, and not tracked, needs a streak
_TO_RESUME = 2  # detections in that streak
_TO_CONFIRM = 3  # for a new gate, and one more for each unit of squared distance from the map
_VAGUE_PLACE = 1.7  # m, the sigma of its place from which it needs all of those
_SIGMA_TO_CLAIM, _SHARE_TO_CLAIM = 1.0, 0.08  # m, or of the range: the precision that it needs
_UNLIKELY = 6.0  # squared Mahalanobis distance; a new gate further off needs `_SIGMA_TO_MOVE`
_STREAK_SPEED = 1.5  # m/s at which a streak's detections may seem to move
_TO_MOVE = 8  # detections in a streak that show a gate to be somewhere else,
_SIGMA_TO_MOVE = 0.7  # m, and the precision that the last of them needs
_TO_CORRECT = 3  # detections that do, if they overlap the estimate and are precise
_SIGMA_TO_CORRECT = 0.3  # m
_CLEARLY_NEARER = 0.5  # of the estimate's distance from the coarse map
_LOST_SPEED = 0.5, 0.5, 0.1  # m/s, sigmas: if the only gate is elsewhere, the velocity is in doubt


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of a detection."""

    sighting: Sighting
    innovation: float | None  # if used: its squared Mahalanobis distance, of 8 degrees of freedom


@dataclass(frozen=True, eq=False)
class _Streak:
    """Detections in successive images that agree on a position."""

    stamp: float  # of the last
    position: Array  # their mean, so that a ghost that moves with the vehicle leaves it behind
    count: int


class Trust:
    """Fuses each gate at most once for an image, by the detection that fits it best."""

    def __init__(self, mission: Mission) -> None:
        self.last_recognised = -math.inf  # the stamp at which a gate was last seen in its place
        self._matcher, self._model = Matcher(mission), CornerModel(mission.vehicle.camera)
        self._frames = mission.track.frames
        self._max_move = mission.settings.mapping.max_move
        self._streaks: list[_Streak] = []

    def copy(self) -> Trust:
        """An independent copy, as the list of streaks is replaced whenever it changes."""
        return copy.copy(self)

    def fuse(
        self,
        belief: ErrorStateFilter,
        landmarks: Landmarks,
        gates: Sequence[GateMeasurement],
        is_resting: bool,
    ) -> list[Outcome]:
        """Takes the detections of the image at ``belief.image_stamp``."""
        stamp, outcomes = belief.image_stamp, {}
        matches = self._matcher.match(belief, landmarks, gates)
        for match in sorted(matches, key=lambda each: each.squared_distance):
            frame, count = int(landmarks.frames[match.slot]), self._extend_streak(stamp, match)
            absence = stamp - landmarks.last_seen[frame]
            if match.fits and count > 1:
                self.last_recognised = stamp
            verdict, innovation = self._judge(match, count, absence, is_resting), None
            if verdict is Verdict.USED:
                innovation = self._update(belief, match, frame, absence)
                verdict = Verdict.NO_GATE if innovation is None else verdict
            if verdict is Verdict.NO_GATE and not is_resting:
                if self._is_elsewhere(belief, match, frame, count, absence):
                    innovation = self._restart_gate(belief, landmarks, match, frame)
                verdict = verdict if innovation is None else Verdict.MOVED
            if innovation is not None:
                landmarks.last_seen[frame] = stamp
            pose = np.append(match.position, belief.gates[match.slot, 3])
            outcomes[match] = Outcome(Sighting(stamp, verdict, frame, pose), innovation)
        return [outcomes[match] for match in matches]

    def _extend_streak(self, stamp: float, match: Match) -> int:
        streaks = [each for each in self._streaks if stamp - each.stamp < _TRACKED]
        position, count = match.position, 1
        for streak in streaks:
            tolerance = 2 * match.sigma + _STREAK_SPEED * (stamp - streak.stamp)
            if streak.stamp < stamp and norm(position - streak.position) < tolerance:
                count += streak.count
                position = streak.position + (position - streak.position) / min(count, _TO_MOVE)
                streaks.remove(streak)
                break
        self._streaks = [_Streak(stamp, position, count), *streaks]
        return count

    def _judge(self, match: Match, count: int, absence: float, is_resting: bool) -> Verdict:
        if match.range > _MAX_RANGE:
            return Verdict.TOO_FAR
        if not match.fits:
            return Verdict.NO_GATE
        if absence <= 0 or (is_resting and absence < math.inf):  # the same view, the same error
            return Verdict.DUPLICATE
        is_sure = absence < _TRACKED or match.gate_sigma < _SURE_SIGMA
        is_new = absence == math.inf
        if is_new and match.sigma > _sigma_to_claim(match):
            return Verdict.UNCONFIRMED  # vague clutter fits any gate, and stays in view too
        # The better the map, the less room there is for clutter to be taken for the gate.
        room = min(match.gate_sigma / _VAGUE_PLACE, 1.0)
        needed = max(math.floor(room * (_TO_CONFIRM + match.squared_distance)) * is_new, _TO_RESUME)
        return Verdict.USED if is_sure or count >= needed else Verdict.UNCONFIRMED

    def _update(
        self, belief: ErrorStateFilter, match: Match, frame: int, absence: float
    ) -> float | None:
        repeats = max(1.0, _CORRELATION_TIME / absence)
        limit = _OUTLIER if absence < _TRACKED else _FIRST_OUTLIER
        gate = self._frames[frame]
        return self._model.fuse(belief, match.measurement, match.slot, gate, repeats, limit)

    def _is_elsewhere(
        self, belief: ErrorStateFilter, match: Match, frame: int, count: int, absence: float
    ) -> bool:
        """Whether a streak that contradicts the filter shows where its gate really is.

        Biased detections may have misled the filter, the gate may have been moved, or clutter may
        have been taken for it.
        """
        coarse, believed = self._frames[frame], belief.gates[match.slot, :3]
        offset = norm(match.position - coarse.position)
        if not (offset < self._max_move and match.range > min(coarse.size)):
            return False
        if match.sigma < _SIGMA_TO_CORRECT and norm(match.position - believed) < min(coarse.size):
            return count >= _TO_CORRECT and absence > _CORRELATION_TIME
        is_likelier = not match.fits and offset < _CLEARLY_NEARER * norm(believed - coarse.position)
        is_clear = count >= _TO_MOVE and match.sigma < _SIGMA_TO_MOVE
        return is_clear and (absence > _TRACKED or is_likelier)

    def _restart_gate(
        self, belief: ErrorStateFilter, landmarks: Landmarks, match: Match, frame: int
    ) -> float | None:
        """Starts a gate afresh where it is seen, unless the detection does not have its shape."""
        coarse = self._frames[frame]
        variances = [self._max_move**2] * 3 + [landmarks.prior[3]]
        fresh = match.slot, np.append(match.position, coarse.yaw), np.diag(variances)
        trial = belief.copy()
        trial.set_gate(*fresh)
        if self._update(trial, match, frame, math.inf) is None:
            return None
        landmarks.restart(belief, *fresh)
        if belief.image_stamp - landmarks.last_seen.max() > _TRACKED:
            belief.loosen(VELOCITY, np.square(_LOST_SPEED))
        return self._update(belief, match, frame, math.inf)


def _sigma_to_claim(match: Match) -> float:
    """How precise a detection must be, in metres, to be taken for a gate that is still unseen."""
    if match.squared_distance > _UNLIKELY:
        return _SIGMA_TO_MOVE
    return max(_SIGMA_TO_CLAIM, _SHARE_TO_CLAIM * match.range)
