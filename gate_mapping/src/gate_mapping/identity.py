"""Decides which landmark is which of the track's gates, afresh whenever the evidence changes."""

from __future__ import annotations

import math

import numpy as np

from gate_mapping import ekf
from gate_mapping.association import (
    NONE,
    assign,
    gaussian_costs,
    heading_costs,
    squared_distances,
)
from gate_mapping.landmarks import MISS, PLAUSIBLE, Landmarks
from gate_mapping.structures import JOINT_COVARIANCE, Structures, map_sigmas
from gate_mapping.view import View
from racing_common.anchor import frame_poses, start_pose
from racing_common.geometry import Array, wrap_angle, yaw_rotation
from racing_common.settings import MappingSettings
from racing_common.track import Track

_START_SIGMAS = (0.05, 0.05, 0.0, 0.01)  # m and rad by which the vehicle is set down wrongly
_MOVED_SHARE = 0.03  # of gates that stand anywhere within `max_move`, whatever the map's sigma
_MOVED_HEIGHT = 1.0  # m, the sigma of such a gate's change of height
_ADOPTION_COST = 0.5  # so that one detection alone moves no gate
_LOYALTY = 0.5  # the cost of leaving the landmark that a gate has
_MAX_OVERDUE = 5.0  # the most that it costs to leave a gate without a landmark
_IGNORED_DOUBT = 0.03  # the probability up to which another identity adds no uncertainty
_SURE = 0.9  # the probability from which a gate with a plausible landmark counts as found
_NEWS = 0.9  # a change of evidence that makes it decide again
_MAX_PAUSE = 6.0  # images after which it does so anyway
_PRIOR_GATES = 2.0  # the stated sigma weighs as much as so many gates that were found
_MIN_MAP_FACTOR = 0.15  # the least factor on its variance
_MAX_STRAIN = 20.0  # squared sigmas; two frames that disagree by more are not joined after all
_MAX_MAP_ERROR = 9.0  # squared sigmas that one gate counts for


class Identities:
    """Each gate has at most one landmark, and each landmark at most one gate.

    Landmarks are estimated without regard to identity, so a wrong one is undone by changing it.
    A gate without a landmark is reported at its *place*: where the map has it, after drift.
    The start pose is an unobserved landmark, whose estimate tracks that drift. If another frame of
    its structure has been found, it is reported beside that.
    """

    def __init__(
        self, track: Track, settings: MappingSettings, landmarks: Landmarks, kinds: Array
    ) -> None:
        count = len(track.frames)
        self.slots = np.full(count, NONE)  # each gate's landmark
        self._prior = np.diag(np.square(map_sigmas(track, settings)))
        self._settings, self._landmarks, self._kinds = settings, landmarks, kinds
        self._filters = landmarks.filters
        self.structures = Structures(track)
        self._widths = np.array([max(frame.size) for frame in track.frames])
        start = start_pose(track)
        self._from_start = frame_poses(track) - start
        self._from_start[:, :3] = self._from_start[:, :3] @ yaw_rotation(start[3])
        self._start = self._filters.add(start, np.diag(np.square(_START_SIGMAS)))
        self._columns = np.r_[ekf.STATES.gate(self._start).at, ekf.ODOMETRY_SCALE.at]
        self._evidence, self._weight = np.zeros(0), 0.0  # at the last decision, and images since
        self._overdue = np.zeros(
            count
        )  # the cost of no landmark; it grows while its place is in view
        self._doubts = np.zeros((count, 4, 4))  # the spread of its other possible identities
        self._map_errors = np.full(count, math.nan)  # from its place, in squared sigmas, once found
        self._is_anchored = np.zeros(count, bool)  # whether the filter has fused its place
        self._is_moved = np.zeros(count, bool)  # whether the map's sigma can't explain its landmark

    @property
    def start_pose(self) -> Array:
        """Where drift has carried the track's start."""
        pose: Array = self._filters.poses[self._start].copy()
        return pose

    def trust_the_map(self) -> None:
        """Starts a landmark at each gate's place, and gives it that identity."""
        places = self.places()[0]
        for gate in np.flatnonzero(self.structures.is_detectable):
            kind = self._kinds[gate]
            self.slots[gate] = self._landmarks.add_known(places[gate], self._prior, kind)
        self._is_anchored[:] = True

    def places(self) -> tuple[Array, Array, Array]:
        """Each gate's place (n, 4), its Jacobian, and the covariance that drift gives it."""
        start, scale = self.start_pose, math.exp(ekf.ODOMETRY_SCALE.of(self._filters.shared))
        levers = self._from_start[:, :3] @ (scale * yaw_rotation(start[3]).T)
        jacobians = np.zeros((len(levers), 4, 5))
        jacobians[:, :, :4], jacobians[:, :3, 4] = ekf.rigid_motion(levers), levers
        places = start + self._from_start
        places[:, :3] = start[:3] + levers
        covariance = self._filters.covariance_of(self._columns)
        return places, jacobians, jacobians @ covariance @ jacobians.swapaxes(1, 2)

    def estimates(self) -> tuple[Array, Array]:
        """Each gate's pose (n, 4) and covariance, which includes the doubt about its identity."""
        poses, _, covariances = self.places()
        covariances += self._shown_prior()
        gates = np.flatnonzero(self.slots != NONE)
        slots = self.slots[gates]
        offsets = _offsets(self._filters.poses[slots], poses[gates])
        own = self._filters.covariances[slots] * max(1.0, self._landmarks.fusion.residual_ratio)
        # Until the filter has fused a gate's place, it is combined with the landmark here.
        is_open = ~(self._is_anchored | self._is_moved)[gates]
        if is_open.any():
            gains = own[is_open] @ np.linalg.inv(own[is_open] + covariances[gates[is_open]])
            offsets[is_open] -= (gains @ offsets[is_open, :, None])[..., 0]
            own[is_open] -= gains @ own[is_open]
        poses[gates] += offsets
        covariances[gates] = own
        self.structures.join(self.slots != NONE, poses, covariances)
        poses[:, 3] = wrap_angle(poses[:, 3])
        return poses, covariances + self._doubts

    def update(self, view: View) -> None:
        """Decides again for the gates in range, if the evidence has changed or after a pause."""
        self._landmarks.weigh_moves(view, self.slots[self.slots != NONE])
        evidence = self._landmarks.records["evidence"] * (self._landmarks.records["serial"] > 0)
        self._weight += view.weight
        is_alike = evidence.shape == self._evidence.shape
        if (
            self._weight >= _MAX_PAUSE
            or not is_alike
            or abs(evidence - self._evidence).max() > _NEWS
        ):
            self._decide(view, self._weight)
            self._evidence, self._weight = evidence, 0.0

    def _decide(self, view: View, weight: float) -> None:
        landmarks, settings = self._landmarks, self._settings
        places, jacobians, drifts = self.places()
        reach = settings.max_range + settings.max_move
        is_near = np.square(places[:, :3] - view.position).sum(axis=1) < reach**2
        gates = np.flatnonzero(is_near & (self.structures.is_detectable | self.structures.is_round))
        if not len(gates):
            return
        plainness = landmarks.visibility.of(
            view, places[gates], self._widths[gates], self.structures.pitches[gates]
        )
        overdue = self._overdue[gates] + MISS * weight * plainness
        self._overdue[gates] = np.minimum(overdue, _MAX_OVERDUE)

        is_free = landmarks.records["serial"] > 0
        is_free[self.slots[~is_near & (self.slots != NONE)]] = False
        slots = landmarks.distinct(np.flatnonzero(is_free))
        offsets = _offsets(self._filters.poses[slots], places[gates, None])
        costs, is_moved = self._costs(gates, slots, offsets, drifts[gates])
        chosen, probabilities = assign(costs, self._overdue[gates])
        self.slots[gates] = np.append(slots, NONE)[chosen]

        # The other identities that a gate may have widen its covariance, as in a Gaussian mixture.
        rows = np.arange(len(gates))
        options = np.concatenate([offsets, np.zeros((len(gates), 1, 4))], axis=1)
        others = options - options[rows, chosen][:, None]
        weights = np.maximum(probabilities - _IGNORED_DOUBT, 0.0)
        self._doubts[gates] = (others * weights[..., None]).swapaxes(1, 2) @ others
        self._doubts[gates] += (weights[:, -1] * (chosen != NONE))[:, None, None] * self._prior
        self._is_moved[gates] = is_moved[rows, chosen]

        is_sure = (chosen != NONE) & (probabilities[rows, chosen] > _SURE)
        is_sure &= landmarks.records["evidence"][self.slots[gates]] > PLAUSIBLE
        errors = np.square(options[rows, chosen, :2]) / np.diag(self._prior)[:2]
        self._map_errors[gates[is_sure]] = errors[is_sure].mean(axis=1)
        # One at a time, because anchoring a gate moves the places of the others.
        for gate in gates[is_sure & ~(self._is_anchored | self._is_moved)[gates]][:1].tolist():
            self._anchor(gate, places[gate], jacobians[gate])

    def _costs(
        self, gates: Array, slots: Array, offsets: Array, drifts: Array
    ) -> tuple[Array, Array]:
        """The cost of each landmark as each gate, and whether that gate would have been moved.

        A gate's prior is a mixture: Gaussian about its place, or uniform within ``max_move`` of
        its place or of the landmark that it has.
        """
        records, max_move = self._landmarks.records[slots], self._settings.max_move
        own, held = self._filters.covariances[slots], self.slots[gates]
        is_held = held[:, None] == slots
        moves = np.sqrt(np.square(offsets[..., :3]).sum(axis=2))
        from_held = np.square(offsets - (offsets * is_held[..., None]).sum(axis=1, keepdims=True))
        moves = np.minimum(moves, np.sqrt(from_held[..., :3].sum(axis=2)))
        slack = 3 * np.sqrt(np.einsum("nii->n", drifts[:, :2, :2]))[:, None]
        is_possible = moves < max(max_move, 3 * math.sqrt(self._prior[0, 0])) + slack
        rows, columns = np.nonzero(is_possible & (self._kinds[gates, None] == records["kind"]))

        offsets, spreads = offsets[rows, columns], drifts[rows] + own[columns] + self._map_error()
        squares = squared_distances(offsets[:, :3], spreads[:, :3, :3])
        in_place = gaussian_costs(squares, spreads[:, :3, :3])
        volume = math.pi * max(max_move, 1.0) ** 2 * math.sqrt(2 * math.pi) * _MOVED_HEIGHT
        moved = math.log(volume / _MOVED_SHARE) + np.square(offsets[:, 2] / _MOVED_HEIGHT) / 2
        moved[moves[rows, columns] > max_move + slack[rows, 0]] = math.inf
        costs = np.full(is_held.shape, math.inf)
        costs[rows, columns] = heading_costs(offsets[:, 3], spreads[:, 3, 3])
        costs[rows, columns] -= np.logaddexp(-in_place, -moved)
        costs += _ADOPTION_COST - records["evidence"] - _LOYALTY * is_held
        # A found gate keeps its landmark through misses, and changes only to a plausible one.
        was_found = ~np.isnan(self._map_errors[gates, None])
        least = np.where(was_found & (held != NONE)[:, None], PLAUSIBLE - MISS, 0.0)
        costs[~is_held & (records["evidence"] <= least)] = math.inf
        is_kept = is_held & was_found
        costs = np.where(is_kept, np.minimum(costs, self._overdue[gates, None] - _LOYALTY), costs)
        is_moved = np.zeros((len(gates), len(slots) + 1), bool)
        is_moved[rows, columns] = moved < in_place
        return costs, is_moved

    def _map_error(self) -> Array:
        """The prior, scaled by how far the gates that were found stand from their places."""
        errors = np.minimum(self._map_errors[~np.isnan(self._map_errors)], _MAX_MAP_ERROR)
        factor = max((_PRIOR_GATES + errors.sum()) / (_PRIOR_GATES + len(errors)), _MIN_MAP_FACTOR)
        scaled: Array = self._prior * (factor, factor, 1.0, 1.0)
        return scaled

    def _shown_prior(self) -> Array:
        """The prior, widened if the gates that were found prove the stated sigma too small."""
        errors = self._map_errors[~np.isnan(self._map_errors)]
        factor = max(errors.sum() / max(len(errors), 1), 1.0)
        widened: Array = self._prior * (factor, factor, 1.0, 1.0)
        return widened

    def _anchor(self, gate: int, place: Array, jacobian: Array) -> None:
        """Fuses, once, that a gate's landmark stands near its place. This corrects the others'.

        The map's error counts once for a structure: its further frames are tied to the first.
        """
        slot, partners = self.slots[gate], self.structures.partners(gate)
        self._is_anchored[gate] = True
        for partner in partners[(self._is_anchored & (self.slots != NONE))[partners]][:1]:
            other, poses = self.slots[partner], self._filters.poses
            offset = _offsets(poses[slot], self.structures.beside(gate, partner, poses[other]))
            if (
                squared_distances(
                    offset, self._filters.covariances[[slot, other]].sum(axis=0) + JOINT_COVARIANCE
                )
                < _MAX_STRAIN
            ):
                columns = np.r_[ekf.STATES.gate(other).at, ekf.STATES.gate(slot).at]
                jacobian = np.hstack([np.eye(4), -np.eye(4)])
                self._filters.update(columns, jacobian, offset, JOINT_COVARIANCE)
                return
        self._filters.update(
            np.r_[self._columns, ekf.STATES.gate(slot).at],
            np.hstack([jacobian, -np.eye(4)]),
            _offsets(self._filters.poses[slot], place),
            self._prior,
        )


def _offsets(poses: Array, places: Array) -> Array:
    offsets: Array = poses - places
    offsets[..., 3] = wrap_angle(offsets[..., 3], math.pi)
    return offsets
