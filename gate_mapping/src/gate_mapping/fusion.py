"""Predicts and updates the filter, and adapts its noise to what the innovations show."""

from __future__ import annotations

import math

import numpy as np

from gate_mapping.association import squared_distances
from gate_mapping.ekf import SHARED, GateFilters, columns_of
from gate_mapping.view import Detections, View
from racing_common.geometry import Array, clip_norm, wrap_angle
from racing_common.settings import MappingSettings

_OUTLIER_SIGMAS = 2.5  # beyond which a position or a heading is given less weight
_FIRST_INTERVAL = 0.08  # s of the correlation time that the first of a run of detections covers
_MAX_VOTES = 12  # for a heading: so many more detections against it than for it overturn it
_TREND_TIME = 0.3  # s over which innovations are averaged to notice a moving gate
_TREND_SIGMAS = 1.5
_MAX_TREND = 0.3  # m; a larger one would loosen a landmark until it took its neighbour's place
_RESIDUAL_TIME = 1.0  # s over which the size of innovations is averaged
_RESIDUAL_SHARE = 0.1  # the most that one innovation counts in that average
_USUAL_RATIO = 0.4  # of that size to its prediction: the noise settings are cautious
_REVISIT_AFTER = 1.0  # s out of view, after which an innovation measures the drift
_DRIFT_LEARNING = 0.07  # the step size on the logarithm of the drift factor
_DRIFT_FACTORS = (1.0, 16.0)  # its limits: odometry is never taken to be better than its setting


def measurement_jacobian(by_shared: Array) -> Array:
    """H (4 n, columns) over `columns_of` n landmarks' slots, from their `View.jacobians`."""
    by_shared = by_shared.reshape(-1, SHARED)
    return np.concatenate([-by_shared, np.eye(len(by_shared))], axis=1)


class Fusion:
    """The filter's steps, with robust weights and adaptive process noise."""

    def __init__(self, filters: GateFilters, settings: MappingSettings) -> None:
        self.residual_ratio = _USUAL_RATIO  # recent squared innovations over their predicted size
        self.drift_factor = 1.0  # on the variance that the `drift` setting gives
        self._filters, self._correlation_time = filters, settings.correlation_time
        self._wander, self._drift = np.square(settings.wander), np.square(settings.drift)
        self._trends: dict[int, Array] = {}  # m, each slot's mean of recent innovations
        self._votes: dict[int, int] = {}  # for each slot's heading

    def predict(self, duration: float, distance: float, position: Array, is_gate: Array) -> None:
        """Moves on by a step of the odometry. The slots that hold gates wander as well."""
        self._filters.wander(is_gate[:, None] * (self._wander * duration))
        factor = self.drift_factor * max(1.0, self.residual_ratio / _USUAL_RATIO) ** 2
        variances = self._drift * min(factor, _DRIFT_FACTORS[1])
        self._filters.predict(duration, distance, position, variances)

    def add(self, view: View, pose: Array, noise: Array) -> int:
        """Adds a landmark from its first detection, and returns its slot."""
        repeats = max(1.0, self._correlation_time / _FIRST_INTERVAL)
        slot = self._filters.add(pose, noise * repeats, view.jacobians(pose[None, :3])[0])
        self._trends.pop(slot, None)
        self._votes[slot] = 0
        return slot

    def update(
        self, slots: Array, seen: Detections, by_shared: Array, intervals: Array, is_trusted: Array
    ) -> None:
        """Fuses one detection of each landmark, ``intervals`` seconds after its last.

        One that is not trusted corrects only its own landmark, as it may be false.
        """
        columns, poses = columns_of(slots), self._filters.poses[slots]
        innovations = seen.poses - poses
        innovations[:, 3] = wrap_angle(innovations[:, 3], math.pi)
        jacobian = measurement_jacobian(by_shared).reshape(len(slots), 4, -1)
        predicted = jacobian @ self._filters.covariance_of(columns) @ jacobian.swapaxes(1, 2)
        spreads = predicted + seen.noises
        squares = squared_distances(innovations[:, :3], spreads[:, :3, :3])

        noise = np.zeros((len(slots), 4, len(slots), 4))
        for each, (slot, interval) in enumerate(zip(slots.tolist(), intervals.tolist())):
            innovation, spread = innovations[each], spreads[each]
            own = self._weighted(seen.noises[each], interval, squares[each])
            if self._is_flipped(slot, innovation[3], spread[3, 3]):
                own[3, 3] += (_OUTLIER_SIGMAS * innovation[3]) ** 2
            noise[each, :, each] = own
            if not is_trusted[each]:
                self._filters.update(columns, jacobian[each], innovation, own, only=slot)
            elif not seen.vagueness[each]:
                share = min(interval / _RESIDUAL_TIME, _RESIDUAL_SHARE)
                self.residual_ratio += share * (squares[each] / 3 - self.residual_ratio)
                self._follow_trend(slot, innovation[:3], spread[:3, :3], interval)
                if _REVISIT_AFTER < interval < math.inf:
                    self._learn_drift(innovation[:3], predicted[each, :3, :3], spread[:3, :3])
        if size := 4 * np.count_nonzero(is_trusted):
            self._filters.update(
                columns,
                jacobian[is_trusted].reshape(size, -1),
                innovations[is_trusted].ravel(),
                noise[is_trusted][:, :, is_trusted].reshape(size, size),
            )

    def _weighted(self, noise: Array, interval: float, square: float) -> Array:
        """Images within the correlation time repeat one error, so together they count as one."""
        covered = interval if interval < self._correlation_time else _FIRST_INTERVAL
        repeats = max(1.0, self._correlation_time / covered)
        return noise * (repeats * max(1.0, square / _OUTLIER_SIGMAS**2))

    def _is_flipped(self, slot: int, innovation: float, variance: float) -> bool:
        """Whether a detected heading is an outlier. If most are, the landmark's is wrong."""
        is_outlier = bool(innovation**2 > _OUTLIER_SIGMAS**2 * variance)
        votes = self._votes.get(slot, 0) + (-1 if is_outlier else 1)
        self._votes[slot] = min(max(votes, 0), _MAX_VOTES)
        if votes < 0:
            self._filters.loosen(slot, np.diag([0.0, 0.0, 0.0, innovation**2]))
        return is_outlier and votes >= 0

    def _follow_trend(self, slot: int, innovation: Array, spread: Array, interval: float) -> None:
        """A run of same-signed innovations indicates a moving gate: raises its process noise."""
        if interval > _TREND_TIME:
            self._trends.pop(slot, None)
            return
        share, trend = interval / _TREND_TIME, self._trends.setdefault(slot, np.zeros(3))
        trend += share * (innovation - trend)
        if trend.dot(np.linalg.solve(spread, trend)) > _TREND_SIGMAS**2:
            sway = np.append(clip_norm(trend, _MAX_TREND), 0.0)
            self._filters.loosen(slot, np.outer(sway, sway) * share)

    def _learn_drift(self, innovation: Array, predicted: Array, spread: Array) -> None:
        """A gradient step on the likelihood of a landmark that has come back into view."""
        inverse = np.linalg.inv(spread)
        weighted = inverse @ innovation
        slope = weighted @ predicted @ weighted - (inverse @ predicted).trace()
        factor = self.drift_factor * math.exp(min(_DRIFT_LEARNING * slope, 1.0))
        self.drift_factor = min(max(factor, _DRIFT_FACTORS[0]), _DRIFT_FACTORS[1])
