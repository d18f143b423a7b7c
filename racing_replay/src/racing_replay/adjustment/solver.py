"""Gauss-Newton on the sparse problem, with a robust loss, and its posterior.

Detections, and the priors that are usually exact but may be far off, follow Student's t, by
reweighting. Part of a detection's error stays with its gate from image to image. That part is
eliminated from the normal equations by Woodbury's identity, so many images of one view count for
little more than a few.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from racing_common.geometry import Array
from racing_replay.adjustment import projection as columns
from racing_replay.adjustment.drift import LEVEL_ODDS, LEVELS, Drift
from racing_replay.adjustment.observations import Detections, Observations
from racing_replay.adjustment.projection import CAMERA_COLUMNS, COLUMNS, GATE_COLUMNS, Projection

# The unknowns are the camera's columns, the logarithms of the gates' usual size and aspect, each
# gate's columns, and the drift.
SCALE, ASPECT, SHARED = CAMERA_COLUMNS, CAMERA_COLUMNS + 1, CAMERA_COLUMNS + 2
SHARED_SIGMAS = np.array([0.25, 0.25, 0.25, 0.25, 0.01, 0.015, 0.002, 0.4, 0.15])
_GATE_SIGMAS = np.array([30.0, 30.0, 30.0, 1.0, 0.02, 0.02, 0.04, 0.03])
_HEAVY_SHARED, _HEAVY_GATE = np.arange(SHARED) == columns.ZOOM, np.arange(GATE_COLUMNS) > 3
_PRIOR_FREEDOM, _FREEDOM = 1.0, 5.0  # of Student's t, for those priors and for detections
_LOOSE_STEPS, _LOOSENESS = 2, 8.0  # at first those priors are this much wider, to let go of 0
_LASTING = 0.5  # the share of a detection's variance that stays while the view is much the same
_VIEW_RATIO, _VIEW_LENGTH = 1.8, 20.0  # of ranges, and m flown, within one such view
_MIN_NOISE = 0.6  # of the stated sigmas, however well the data fits
_MAX_STEPS, _CONVERGED = 20, 0.5  # a step that gains less of the cost is the last


@dataclass(frozen=True, eq=False)
class Posterior:
    """The unknowns, over all levels of drift that the data allows."""

    mean: Array
    covariance: Array
    odds: Array  # of each of `LEVELS`; they sum to 1


class _Weighting(NamedTuple):
    """The inverse of the errors' covariance."""

    weights: Array  # (n, 8), of the part that is new in each image
    sums: sparse.csr_matrix  # adds up the weighted errors of each view
    discounts: Array  # how much of each such sum's square the lasting part excuses

    def cost(self, errors: Array) -> float:
        weighted = (errors * self.weights).ravel()
        return float(weighted @ weighted - self.discounts @ (self.sums @ weighted) ** 2)


class Solver:
    """``labels`` gives each detection's gate, and ``guess`` is a first value for every unknown."""

    def __init__(
        self,
        observations: Observations,
        seen: Detections,
        labels: Array,
        drift: Drift,
        mount: Array,
        guess: Array,
    ) -> None:
        self.values, self._drift = guess.copy(), drift
        self.gate_count = count = (len(guess) - SHARED - drift.size) // GATE_COLUMNS
        self.drift_part = slice(len(guess) - drift.size, None)
        self._projection = Projection(observations, seen, mount)
        times = seen.stamps + guess[columns.DELAY]
        self._spread = self._spreading(labels, drift.weights(times))
        bands = np.log(seen.ranges) // math.log(_VIEW_RATIO)
        views = np.column_stack([labels, bands, observations.path.arcs(times) // _VIEW_LENGTH])
        view_of = np.unique(views, axis=0, return_inverse=True)[1].ravel()
        self._views = sparse.kron(_choosing(view_of, view_of.max() + 1).T, sparse.eye(8), "csr")

        camera = observations.camera
        self._prior = np.zeros(self.drift_part.start)
        self._prior[[columns.DELAY, columns.READOUT]] = camera.time_offset, camera.readout_time
        self._prior[SHARED:] = (self.gates(guess) * ~_HEAVY_GATE).ravel()
        self._prior_sigmas = np.append(SHARED_SIGMAS, np.tile(_GATE_SIGMAS, count))
        self._is_heavy = np.append(_HEAVY_SHARED, np.tile(_HEAVY_GATE, count))
        self.sigmas = self._projection.sigmas(self._local(guess))
        self.noise = np.ones(8)  # the errors' size over those sigmas

    def gates(self, values: Array) -> Array:
        """The gates' rows of some values."""
        return values[SHARED : self.drift_part.start].reshape(-1, GATE_COLUMNS)

    def errors(self) -> Array:
        """Each detection's errors (n, 8), in its stated sigmas."""
        errors: Array = self._projection.errors(self._local(self.values)) / self.sigmas
        return errors

    def solve(self, level: float, is_first: bool = False) -> None:
        """Improves `values` until they settle, for one level of drift."""
        for step in range(_MAX_STEPS):
            is_loose = is_first and step < _LOOSE_STEPS
            if self._step(level, _LOOSENESS if is_loose else 1.0) < _CONVERGED and not is_loose:
                break

    def covariance(self, level: float) -> Array:
        """Of the unknowns, for one level of drift."""
        information = self._normal_equations()[0] + self._precision(level)
        covariance: Array = cho_solve(cho_factor(information), np.eye(len(information)))
        return covariance

    def posterior(self) -> Posterior:
        """Weighs each level of drift by its evidence, in Laplace's approximation."""
        information, gradient, _ = self._normal_equations()
        offsets, factors, steps, evidence = self._offsets(self.values), [], [], []
        for level in LEVELS:
            precision = self._precision(level)
            factors.append(cho_factor(information + precision))
            pull = gradient + precision @ offsets
            steps.append(-cho_solve(factors[-1], pull))
            cost = offsets @ precision @ offsets + pull @ steps[-1]
            volume = np.log(factors[-1][0].diagonal()).sum() + self._drift.size * math.log(level)
            evidence.append(-cost / 2 - volume)
        odds = LEVEL_ODDS * np.exp(np.array(evidence) - max(evidence))
        odds /= odds.sum()
        step, covariance = odds @ np.array(steps), np.zeros_like(information)
        for share, factor, own in zip(odds, factors, steps):
            if share > 1e-3:
                spread = cho_solve(factor, np.eye(len(step))) + np.outer(own - step, own - step)
                covariance += share * spread
        return Posterior(self.values + step, covariance, odds)

    def _step(self, level: float, looseness: float) -> float:
        """Returns what it gained. A step that would lose is halved."""
        information, gradient, weighting = self._normal_equations()
        precision = self._precision(level, looseness)
        pull = gradient + precision @ self._offsets(self.values)
        step = -cho_solve(cho_factor(information + precision), pull)

        def cost(values: Array) -> float:
            errors, offsets = self._projection.errors(self._local(values)), self._offsets(values)
            return weighting.cost(errors) + float(offsets @ precision @ offsets)

        before = cost(self.values)
        for share in (1.0, 0.5, 0.2, 0.05):
            gain = before - cost(self.values + share * step)
            if gain > 0:
                self.values += share * step
                return gain
        return 0.0

    def _normal_equations(self) -> tuple[Array, Array, _Weighting]:
        """The data's information and gradient, and the weights that gave them."""
        errors, jacobians = self._projection.linearised(self._local(self.values))
        weighting, count = self._weighting(errors), len(errors)
        weights, sums, discounts = weighting
        blocks = jacobians * weights[..., None], np.arange(count), np.arange(count + 1)
        jacobian = sparse.bsr_matrix(blocks).tocsr() @ self._spread
        residuals, shared = (errors * weights).ravel(), sums @ jacobian
        information = jacobian.T @ jacobian - shared.T @ sparse.diags(discounts) @ shared
        gradient = jacobian.T @ residuals - shared.T @ (discounts * (sums @ residuals))
        return information.toarray(), gradient, weighting

    def _weighting(self, errors: Array) -> _Weighting:
        """Measures `noise` too."""
        freedom = max(1 - GATE_COLUMNS * self.gate_count / errors.size, 0.3)
        typical = np.median(np.abs(errors / self.sigmas), axis=0) / 0.6745  # a Gaussian's sigma
        self.noise = np.maximum(typical / math.sqrt(freedom), _MIN_NOISE)
        relative = errors / (self.sigmas * self.noise)
        squares = np.square(relative).sum(axis=1, keepdims=True)
        trust = np.minimum((_FREEDOM + 8) / (_FREEDOM + squares), 1.0) * np.ones(8)
        counts = self._views @ trust.ravel()
        means = self._views @ (trust * relative).ravel() / (counts + 1)
        lasting = np.maximum((_FREEDOM * _LASTING + means**2) / (_FREEDOM + 1), _LASTING)
        return _Weighting(
            np.sqrt(trust / (1 - _LASTING)) / (self.sigmas * self.noise),
            self._views @ sparse.diags(np.sqrt(trust).ravel()),
            1 / ((1 - _LASTING) / lasting + counts),
        )

    def _precision(self, level: float, looseness: float = 1.0) -> Array:
        fixed = self.drift_part.start
        variances = self._prior_sigmas**2
        heavy = _PRIOR_FREEDOM * variances * looseness**2 + self._offsets(self.values)[:fixed] ** 2
        variances = np.where(self._is_heavy, heavy / (_PRIOR_FREEDOM + 1), variances)
        precision = np.diag(np.pad(1 / variances, (0, self._drift.size)))
        precision[fixed:, fixed:] = self._drift.precision / level**2
        return precision

    def _offsets(self, values: Array) -> Array:
        offsets: Array = values - np.append(self._prior, self._drift.mean)
        return offsets

    def _local(self, values: Array) -> Array:
        local: Array = (self._spread @ values).reshape(-1, COLUMNS)
        return local

    def _spreading(self, labels: Array, knots: sparse.csr_matrix) -> sparse.csr_matrix:
        """The matrix that gives every detection's columns from the unknowns."""
        shared = np.eye(COLUMNS, SHARED) * (np.arange(SHARED) < CAMERA_COLUMNS)
        shared[columns.SIZE, SCALE], shared[columns.SIZE, ASPECT] = 1.0, (0.5, -0.5)
        parts = (
            (np.ones((len(labels), 1)), shared),
            (_choosing(labels, self.gate_count), np.eye(COLUMNS, GATE_COLUMNS, -CAMERA_COLUMNS)),
            (knots, np.eye(COLUMNS, 6, -columns.SHIFT.start)),
        )
        return sparse.hstack([sparse.kron(*part, "csr") for part in parts], "csr")


def _choosing(labels: Array, count: int) -> sparse.csr_matrix:
    """The matrix whose rows each pick one of ``count`` things."""
    parts = np.ones(len(labels)), labels, np.arange(len(labels) + 1)
    return sparse.csr_matrix(parts, (len(labels), count))
