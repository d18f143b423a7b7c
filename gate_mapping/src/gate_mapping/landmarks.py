"""Tracks everything that looks like a gate, without asking which of the track's gates it is."""

from __future__ import annotations

import math

import numpy as np

from gate_mapping.association import NONE, associate, heading_costs, squared_distances
from gate_mapping.ekf import SHARED, GateFilters, columns_of
from gate_mapping.sighting import Verdict
from gate_mapping.view import View
from gate_mapping.visibility import Visibility
from racing_common.geometry import Array, clip_norm, wrap_angle
from racing_common.settings import MappingSettings

# A landmark's evidence is the log odds that it is a real gate. Rates are for 30 images a second.
CONFIRMED = 2.0  # evidence from which a landmark's detections correct other states
MAX_EVIDENCE = 6.0
MISS = 0.3  # lost for each image that should have shown it
_HIT = 1.0  # gained for each detection
_DISPLACED = 0.7  # lost for each image that showed another landmark in its place
_REFUTED = -2.0  # at which it is deleted
# Overlapping frames give false gates that persist, but with a large sigma for their range.
_VAGUE_SHARES = (0.05, 0.12)  # of the range; between them the ceiling on evidence falls to:
_VAGUE_EVIDENCE = 1.5
_FORGET_AFTER = 1.0  # s without a detection, for an unconfirmed landmark
_SPARE = 30  # landmarks besides the track's gates

_UNMATCHED_COST = 7.0  # minus the logarithm of the density of false and new detections, in 1/m³
_MAX_CONFUSION = 0.2  # the probability of another landmark, above which a detection is not fused
_SEARCH_SIGMAS = 6.0  # a quick bound on the distance between a detection and its landmark
_OUTLIER_SIGMAS = 2.5  # beyond which a position or a heading is given less weight
_FIRST_IMAGE_WEIGHT = 0.4  # of the images that share an error
_TREND_TIME = 0.3  # s over which innovations are averaged to notice a moving gate
_TREND_SIGMAS = 1.5
_MAX_TREND = 0.3  # m; a larger one would loosen a landmark until it took its neighbour's place
_RESIDUAL_TIME = 1.0  # s over which the size of innovations is averaged
_REVISIT_AFTER = 1.0  # s out of view, after which an innovation measures the drift
_DRIFT_LEARNING = 0.07  # for each such innovation
_DRIFT_FACTORS = (0.1, 16.0)  # the limits on the variance of the random walk, over the setting's

_RECORD = np.dtype(
    [
        ("serial", int),  # from 1, never used twice; 0 marks a slot that holds no landmark
        ("kind", int),  # which of the gate sizes it has
        ("evidence", float),
        ("last_seen", float),
        ("trend", float, 3),  # m, the mean of recent innovations
    ]
)


class Landmarks:
    """A record for each slot of the filter, and the steps that each image takes."""

    def __init__(
        self, filters: GateFilters, settings: MappingSettings, widths: Array, spacing: float
    ) -> None:
        """``widths`` has one for each kind. Two gates never stand within ``spacing`` metres."""
        self.filters, self.visibility = filters, Visibility()
        self.records = np.zeros(len(filters.is_used), _RECORD)
        self.residual_ratio = 1.0  # recent squared innovations over their predicted size
        self.drift_factor = 1.0  # on the variance of the odometry's random walk
        self._settings, self._widths, self._spacing = settings, widths, spacing
        self._serial = 0

    @property
    def slots(self) -> Array:
        """The slots that hold landmarks."""
        return np.flatnonzero(self.records["serial"])

    def predict(self, duration: float, distance: float, position: Array) -> None:
        """Moves on by a step of the odometry that ends at ``position``."""
        settings, is_landmark = self._settings, self.records["serial"][:, None] > 0
        self.filters.wander(is_landmark * (np.square(settings.wander) * duration))
        walk = np.square(settings.drift) * self.drift_factor
        self.filters.predict(duration, distance, position, walk)

    def add(self, pose: Array, covariance: Array, kind: int, view: View | None = None) -> int:
        """Adds a landmark that ``view`` showed, or else one from the map. Returns its slot."""
        if view is None:
            slot, stamp = self.filters.add(pose, covariance), -math.inf
        else:
            jacobian = view.jacobians(pose[None, :3])[0]
            slot = self.filters.add(pose, covariance * self._repeats(math.inf), jacobian)
            stamp = view.stamp
        missing = len(self.filters.is_used) - len(self.records)
        self.records = np.concatenate([self.records, np.zeros(missing, _RECORD)])
        self._serial += 1
        self.records[slot] = self._serial, kind, 0.0, stamp, 0.0
        return slot

    def add_image(
        self, view: View, poses: Array, noises: Array, kinds: Array, images: float
    ) -> tuple[Array, list[Verdict]]:
        """Takes detections as `View.observe` gives them. Returns each one's slot and verdict.

        One that matches nothing starts a landmark of its ``kinds``. The image counts as so many
        ``images`` of evidence.
        """
        slots, verdicts = self._match(view, poses, noises)
        is_new, every = slots == NONE, np.arange(len(slots))
        kinds = np.where(is_new, kinds, self.records["kind"][slots])
        poses, noises = poses[kinds, every], noises[kinds, every]
        # By the measured range, only the detections that fall short would get in at the limit.
        points = np.where(is_new[:, None], poses, self.filters.poses[slots])[:, :3]
        is_far = np.square(points - view.position).sum(axis=1) > self._settings.max_range**2
        verdicts = [Verdict.TOO_FAR if far else each for far, each in zip(is_far, verdicts)]
        is_used = np.array([each is Verdict.USED for each in verdicts], bool)
        self._weigh(view, slots, poses[:, :3], _vagueness(view, poses, noises), images)
        for each in np.flatnonzero(is_new & ~is_far).tolist():
            slots[each] = self.add(poses[each], noises[each], kinds[each], view)
        if is_used.any():
            self.fuse(view, slots[is_used], poses[is_used], noises[is_used])
        return slots, verdicts

    def _match(self, view: View, poses: Array, noises: Array) -> tuple[Array, list[Verdict]]:
        """For detections as `View.observe` gives them: each one's slot or `NONE`, and verdict."""
        slots, covariances = self.slots, self.filters.covariances
        kinds = self.records["kind"][slots]
        offsets = (poses[kinds] - self.filters.poses[slots, None]).swapaxes(0, 1)
        noises = noises[kinds].swapaxes(0, 1)
        spreads = noises + covariances[slots]
        reach = _SEARCH_SIGMAS**2 * np.einsum("mkii->mk", spreads[..., :3, :3])
        near = (np.square(offsets[..., :3]).sum(axis=2) < reach).any(axis=0)
        slots, offsets, noises = slots[near], offsets[:, near], noises[:, near]
        if not len(slots):
            return np.full(len(offsets), NONE), [Verdict.UNCONFIRMED] * len(offsets)

        jacobian = self._jacobian(view, slots)
        joint = jacobian @ self.filters.covariance_of(columns_of(slots)) @ jacobian.T
        costs = heading_costs(offsets[..., 3], spreads[:, near, 3, 3])
        costs += np.logaddexp(0.0, CONFIRMED - self.records["evidence"][slots])
        matches, confusions = associate(
            offsets[..., :3],
            noises[..., :3, :3],
            joint.reshape(len(slots), 4, len(slots), 4)[:, :3, :, :3],
            costs,
            _UNMATCHED_COST,
            self._settings.gate_sigmas,
        )
        verdicts = [
            Verdict.AMBIGUOUS
            if confusion > _MAX_CONFUSION and match != NONE
            else (Verdict.UNCONFIRMED if match == NONE else Verdict.USED)
            for match, confusion in zip(matches, confusions)
        ]
        return np.where(matches == NONE, NONE, slots[matches]), verdicts

    def fuse(self, view: View, slots: Array, poses: Array, noises: Array) -> None:
        """Updates the filter with one detection (n, 4) of each of these landmarks."""
        records, columns = self.records, columns_of(slots)
        innovations = poses - self.filters.poses[slots]
        innovations[:, 3] = wrap_angle(innovations[:, 3], math.pi)
        jacobian = self._jacobian(view, slots).reshape(len(slots), 4, -1)
        predicted = jacobian @ self.filters.covariance_of(columns) @ jacobian.swapaxes(1, 2)
        spreads = predicted + noises
        squares = squared_distances(innovations[:, :3], spreads[:, :3, :3])
        intervals = view.stamp - records["last_seen"][slots]
        is_confirmed = records["evidence"][slots] >= CONFIRMED
        for each in np.flatnonzero(is_confirmed & (_vagueness(view, poses, noises) == 0)).tolist():
            interval, innovation, spread = intervals[each], innovations[each, :3], spreads[each]
            share = min(interval, 0.1) / _RESIDUAL_TIME
            self.residual_ratio += share * (squares[each] / 3 - self.residual_ratio)
            self._follow_trend(slots[each], innovation, spread[:3, :3], interval)
            if _REVISIT_AFTER < interval < math.inf:
                self._learn_drift(innovation, predicted[each, :3, :3], spread[:3, :3])
        records["last_seen"][slots] = view.stamp

        weighted = noises * np.array([self._repeats(each) for each in intervals])[:, None, None]
        weighted *= np.maximum(squares / _OUTLIER_SIGMAS**2, 1.0)[:, None, None]
        is_flipped = innovations[:, 3] ** 2 > _OUTLIER_SIGMAS**2 * spreads[:, 3, 3]
        weighted[:, 3, 3] += is_flipped * (_OUTLIER_SIGMAS * innovations[:, 3]) ** 2
        for each in np.flatnonzero(~is_confirmed).tolist():
            self.filters.update(
                columns, jacobian[each], innovations[each], weighted[each], only=slots[each]
            )
        if count := np.count_nonzero(is_confirmed):
            noise = np.zeros((count, 4, count, 4))
            noise[np.arange(count), :, np.arange(count)] = weighted[is_confirmed]
            self.filters.update(
                columns,
                jacobian[is_confirmed].reshape(4 * count, -1),
                innovations[is_confirmed].ravel(),
                noise.reshape(4 * count, -1),
            )

    def _weigh(
        self, view: View, slots: Array, points: Array, vagueness: Array, images: float
    ) -> None:
        """Raises the evidence for detected landmarks, and lowers it for missed ones."""
        poses, evidence = self.filters.poses, self.records["evidence"]
        widths, is_matched = self._widths[self.records["kind"]], slots != NONE
        self.visibility.add_image(view, points, vagueness, self._widths.max())
        losses = MISS * self.visibility.of(view, poses, widths)
        gaps = np.square(poses[:, None, :3] - points[is_matched & (vagueness == 0)]).sum(axis=2)
        losses += _DISPLACED * (gaps < self._spacing**2).any(axis=1)
        seen = slots[is_matched]
        ceilings = MAX_EVIDENCE + vagueness[is_matched] * (_VAGUE_EVIDENCE - MAX_EVIDENCE)
        losses[seen] = -np.minimum(np.maximum((ceilings - evidence[seen]) / images, 0.0), _HIT)
        evidence[:] = np.maximum(evidence - losses * images, _REFUTED)

    def distinct(self, slots: Array) -> Array:
        """Those of these landmarks that have no likelier one in their place."""
        points, evidence = self.filters.poses[slots, :3], self.records["evidence"][slots]
        is_close = np.square(points[:, None] - points).sum(axis=2) < self._spacing**2
        ranks = np.argsort(np.lexsort((-self.records["serial"][slots], evidence)))
        kept: Array = slots[~(is_close & (ranks[:, None] < ranks)).any(axis=1)]
        return kept

    def prune(self, now: float, keep: Array) -> None:
        """Deletes refuted and forgotten landmarks, but none in the slots to ``keep``."""
        is_spare = self.records["serial"] > 0
        is_spare[keep] = False
        slots = np.flatnonzero(is_spare)
        evidence, ages = self.records["evidence"][slots], now - self.records["last_seen"][slots]
        is_dead = (evidence <= _REFUTED) | ((evidence <= CONFIRMED) & (ages > _FORGET_AFTER))
        is_dead[np.lexsort((ages, -evidence))[_SPARE:]] = True
        for slot in slots[is_dead].tolist():
            self.filters.remove(slot)
            self.records["serial"][slot] = 0

    def _jacobian(self, view: View, slots: Array) -> Array:
        """H for these landmarks, over `columns_of` them."""
        by_shared = view.jacobians(self.filters.poses[slots, :3]).reshape(-1, SHARED)
        return np.concatenate([-by_shared, np.eye(len(by_shared))], axis=1)

    def _repeats(self, interval: float) -> float:
        """Images within the correlation time repeat one error, so together they count as one."""
        time = self._settings.correlation_time
        return max(1.0, time / interval, time * 30 * _FIRST_IMAGE_WEIGHT * (interval > time))

    def _learn_drift(self, innovation: Array, predicted: Array, spread: Array) -> None:
        """A gradient step on the likelihood of a landmark that has come back into view."""
        inverse = np.linalg.inv(spread)
        weighted = inverse @ innovation
        slope = weighted @ predicted @ weighted - (inverse @ predicted).trace()
        factor = self.drift_factor * math.exp(_DRIFT_LEARNING * slope)
        self.drift_factor = min(max(factor, _DRIFT_FACTORS[0]), _DRIFT_FACTORS[1])

    def _follow_trend(self, slot: int, innovation: Array, spread: Array, interval: float) -> None:
        """A run of same-signed innovations indicates a moving gate: raises its process noise."""
        trend = self.records["trend"][slot]
        if interval > _TREND_TIME:
            trend[:] = 0.0
            return
        share = interval / _TREND_TIME
        trend += share * (innovation - trend)
        if trend.dot(np.linalg.solve(spread, trend)) > _TREND_SIGMAS**2:
            sway = np.append(clip_norm(trend, _MAX_TREND), 0.0)
            self.filters.loosen(slot, np.outer(sway, sway) * share)


def _vagueness(view: View, poses: Array, noises: Array) -> Array:
    """For each detection, from 0 if its sigma is as small as a real gate's, to 1."""
    squared_ranges = np.square(poses[:, :3] - view.position).sum(axis=1)
    shares = np.sqrt(np.einsum("nii->n", noises[:, :3, :3]) / (squared_ranges + 1e-9))
    return np.asarray(np.interp(shares, _VAGUE_SHARES, (0.0, 1.0)))
