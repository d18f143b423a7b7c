"""Tracks everything that looks like a gate, without asking which of the track's gates it is."""

from __future__ import annotations

import math

import numpy as np

from gate_mapping.association import NONE, associate, heading_costs
from gate_mapping.ekf import GateFilters, columns_of
from gate_mapping.fusion import Fusion, measurement_jacobian
from gate_mapping.sighting import Verdict
from gate_mapping.view import Detections, View
from gate_mapping.visibility import Visibility
from racing_common.geometry import Array
from racing_common.settings import MappingSettings

# A landmark's evidence is the log odds that it is a real gate. It changes by `View.weight` times:
_HIT = 1.0  # for a detection, up to `PLAUSIBLE`
_LATE_HIT = 0.1  # and beyond it, as a false gate may last for several images
MISS = 0.4  # for an image that should have shown it
_DISPLACED = 0.7  # for an image that showed another landmark in its place
_REPLACED = 1.5  # for a miss, while a new landmark shows within `max_move` of it
CONFIRMED = 2.0  # from which a landmark's detections correct other states
PLAUSIBLE = 4.0
MAX_EVIDENCE = 7.0
_VAGUE_EVIDENCE = 1.5  # the most that the vaguest detections can give
_REFUTED = -2.0  # at which it is deleted, unless it is a gate of the track
_MIN_EVIDENCE = -4.0  # that misses alone can give
_ABSENCE = 0.2  # s without a detection, before a gate may count as replaced
_PRECISE = 0.5  # m, the largest sigma of a landmark that replaces it
_FORGET_AFTER = 1.0  # s without a detection, for a landmark with little evidence

_UNMATCHED_COST = 7.0  # minus the logarithm of the density of false and new detections, in 1/m³
_MAX_CONFUSION = 0.2  # the probability of another landmark, above which a detection is not fused
_SEARCH_SIGMAS = 6.0  # a quick bound on the distance between a detection and its landmark

_RECORD = np.dtype(
    [
        ("serial", int),  # from 1, never used twice; 0 marks a slot that holds no landmark
        ("kind", int),  # which of the gate sizes it has
        ("pitch", float),  # rad, of the track's gate that is nearest
        ("evidence", float),
        ("last_seen", float),
    ]
)


class Landmarks:
    """A record for each slot of the filter, and the steps that each image takes."""

    def __init__(
        self, filters: GateFilters, settings: MappingSettings, widths: Array, spacing: float
    ) -> None:
        """``widths`` has one for each kind. Two gates never stand within ``spacing`` metres."""
        self.filters, self.fusion = filters, Fusion(filters, settings)
        self.visibility = Visibility()
        self.records: Array = np.zeros(len(filters.is_used), _RECORD)
        self._settings, self._widths, self._spacing = settings, widths, spacing
        self._serial = 0

    def add_known(self, pose: Array, covariance: Array, kind: int) -> int:
        """Adds a gate that is known to exist, and returns its slot."""
        return self._record(self.filters.add(pose, covariance), kind, MAX_EVIDENCE, -math.inf)

    def add_image(
        self, view: View, candidates: Detections, kinds: Array, pitches: Array | float = 0.0
    ) -> tuple[Array, list[Verdict]]:
        """Matches and fuses an image's detections. Returns each one's slot or `NONE`, and verdict.

        A detection that matches nothing starts a landmark of its entry in ``kinds``. ``pitches``
        are those of the gates that they are likely to be.
        """
        if not len(kinds):
            nothing = np.zeros(0, int)
            self._weigh(view, nothing, candidates.select(nothing, nothing))
            return nothing, []
        jacobians = view.jacobians(self.filters.poses[:, :3])
        slots, is_ambiguous = self._match(candidates, jacobians)
        is_new = slots == NONE
        kinds = np.where(is_new, kinds, self.records["kind"][slots])
        seen = candidates.select(kinds, np.arange(len(slots)))
        # By the measured range, only the detections that fall short would get in at the limit.
        points = np.where(is_new[:, None], seen.poses, self.filters.poses[slots])[:, :3]
        is_far = np.square(points - view.position).sum(axis=1) > self._settings.max_range**2
        self._weigh(view, slots, seen)
        verdicts = []
        for each in range(len(slots)):
            if is_far[each]:
                verdicts.append(Verdict.TOO_FAR)
            elif is_new[each]:
                slot = self.fusion.add(view, seen.poses[each], seen.noises[each])
                slots[each] = self._record(slot, kinds[each], 0.0, view.stamp)
                verdicts.append(Verdict.UNCONFIRMED)
            else:
                verdicts.append(Verdict.AMBIGUOUS if is_ambiguous[each] else Verdict.USED)
        self.records["pitch"][slots[slots != NONE]] = np.broadcast_to(pitches, len(slots))[
            slots != NONE
        ]
        used = np.flatnonzero(~(is_far | is_new | is_ambiguous))
        if len(used):
            seen = candidates.select(kinds[used], used)
            self.fuse(view.stamp, slots[used], seen, jacobians[slots[used]])
        return slots, verdicts

    def fuse(self, stamp: float, slots: Array, seen: Detections, jacobians: Array) -> None:
        """Updates the filter with one detection of each of these landmarks."""
        intervals = stamp - self.records["last_seen"][slots]
        self.records["last_seen"][slots] = stamp
        is_confirmed = self.records["evidence"][slots] >= CONFIRMED
        self.fusion.update(slots, seen, jacobians, intervals, is_confirmed)

    def weigh_moves(self, view: View, held: Array) -> None:
        """Lowers the evidence of gates, in the ``held`` slots, that seem to have been moved.

        A miss alone may be an occlusion. With an unexplained landmark nearby, a move is likelier.
        """
        records, poses = self.records, self.filters.poses
        is_new = (records["last_seen"] == view.stamp) & (records["evidence"] >= PLAUSIBLE)
        is_new &= np.einsum("nii->n", self.filters.covariances[:, :3, :3]) < _PRECISE**2
        is_new[held] = False
        if not is_new.any():
            return
        absent = held[records["last_seen"][held] < view.stamp - _ABSENCE]
        gaps = np.square(poses[absent, None, :3] - poses[is_new, :3]).sum(axis=2)
        absent = absent[(gaps < self._settings.max_move**2).any(axis=1)]
        plainness = self._plainness(view, absent)
        lowered = records["evidence"][absent] - _REPLACED * view.weight * plainness
        records["evidence"][absent] = np.maximum(lowered, -MAX_EVIDENCE)

    def distinct(self, slots: Array) -> Array:
        """Those of these landmarks that have no likelier one in their place."""
        points, records = self.filters.poses[slots, :3], self.records[slots]
        is_close = np.square(points[:, None] - points).sum(axis=2) < self._spacing**2
        ranks = np.argsort(np.lexsort((-records["serial"], records["evidence"])))
        kept: Array = slots[~(is_close & (ranks[:, None] < ranks)).any(axis=1)]
        return kept

    def prune(self, now: float, keep: Array, spare: int, lasting: float) -> None:
        """Deletes refuted and forgotten landmarks, and the weakest beyond a ``spare`` number.

        Evidence above ``lasting`` is never forgotten. Those in the slots to ``keep`` all stay.
        """
        is_spare = self.records["serial"] > 0
        is_spare[keep] = False
        slots = np.flatnonzero(is_spare)
        if not len(slots):
            return
        evidence, ages = self.records["evidence"][slots], now - self.records["last_seen"][slots]
        is_dead = (evidence <= _REFUTED) | ((evidence <= lasting) & (ages > _FORGET_AFTER))
        is_dead[np.lexsort((ages, -evidence))[spare:]] = True
        for slot in slots[is_dead].tolist():
            self.filters.remove(slot)
            self.records["serial"][slot] = 0

    def _plainness(self, view: View, slots: Array | slice) -> Array:
        poses, records = self.filters.poses[slots], self.records[slots]
        return self.visibility.of(view, poses, self._widths[records["kind"]], records["pitch"])

    def _record(self, slot: int, kind: int, evidence: float, stamp: float) -> int:
        if missing := len(self.filters.is_used) - len(self.records):
            self.records = np.concatenate([self.records, np.zeros(missing, _RECORD)])
        self._serial += 1
        self.records[slot] = self._serial, kind, 0.0, evidence, stamp
        return slot

    def _match(self, candidates: Detections, jacobians: Array) -> tuple[Array, Array]:
        """Each detection's slot or `NONE`, and whether another landmark fits it nearly as well."""
        count, slots = len(candidates.vagueness), np.flatnonzero(self.records["serial"])
        kinds, covariances = self.records["kind"][slots], self.filters.covariances[slots]
        offsets = candidates.poses[kinds] - self.filters.poses[slots, None]
        spreads = candidates.noises[kinds] + covariances[:, None]
        reach = _SEARCH_SIGMAS**2 * np.einsum("kmii->km", spreads[..., :3, :3])
        near = np.flatnonzero((np.square(offsets[..., :3]).sum(axis=2) < reach).any(axis=1))
        if not len(near):
            return np.full(count, NONE), np.zeros(count, bool)

        slots, offsets = slots[near], offsets[near].swapaxes(0, 1)
        jacobian = measurement_jacobian(jacobians[slots])
        joint = jacobian @ self.filters.covariance_of(columns_of(slots)) @ jacobian.T
        costs = heading_costs(offsets[..., 3], spreads[near, :, 3, 3].T)
        costs += np.logaddexp(0.0, CONFIRMED - self.records["evidence"][slots])
        matches, confusions = associate(
            offsets[..., :3],
            candidates.noises[kinds[near], :, :3, :3].swapaxes(0, 1),
            joint.reshape(len(slots), 4, len(slots), 4)[:, :3, :, :3],
            costs,
            _UNMATCHED_COST,
            self._settings.gate_sigmas,
        )
        return np.where(matches == NONE, NONE, slots[matches]), confusions > _MAX_CONFUSION

    def _weigh(self, view: View, slots: Array, seen: Detections) -> None:
        """Raises the evidence for detected landmarks, and lowers it for missed ones."""
        poses, evidence, is_matched = self.filters.poses, self.records["evidence"], slots != NONE
        self.visibility.add_image(view, seen, self._widths.max())
        losses = MISS * self._plainness(view, slice(None))
        rivals = seen.poses[is_matched & (seen.vagueness == 0), :3]
        gaps = np.square(poses[:, None, :3] - rivals).sum(axis=2)
        losses += _DISPLACED * (gaps < self._spacing**2).any(axis=1)
        hit = slots[is_matched]
        ceilings = MAX_EVIDENCE + seen.vagueness[is_matched] * (_VAGUE_EVIDENCE - MAX_EVIDENCE)
        before = evidence[hit]
        quick = np.minimum(before + _HIT * view.weight, PLAUSIBLE)
        raised = np.minimum(np.maximum(quick, before + _LATE_HIT * view.weight), ceilings)
        evidence[:] = np.maximum(
            evidence - losses * view.weight, np.minimum(evidence, _MIN_EVIDENCE)
        )
        evidence[hit] = np.maximum(before, raised)
