"""The camera's mount and delay, roughly, before it is known which detection is which gate.

A gate that one image shows must reappear in a later one where the odometry predicts. How well it
does is the same test for any reading of the data, so it also decides between such readings.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from racing_common.geometry import Array
from racing_replay.adjustment.observations import Observations

MAX_DELAY = 0.5  # s, either way, that a vehicle file can state
_DELAYS = np.linspace(-1.0, 1.0, 41)  # s, which are tried
_BASELINE, _SPAN = 2.0, 1.2  # m and s between the images of a pair, whichever comes first
_MIN_BASELINE, _MAX_SPAN = 0.25, 2.0  # m, s
_MIN_PAIRS, _MAX_PAIRS = 6, 160
_BEARING_SIGMA = 0.012  # rad that the odometry's attitude and the stamps add
_ACROSS, _ALONG = 0.04, 0.12  # of the baseline: what drift and a gate's own size add
_OUTLIER = 2.0  # sigmas at which the loss flattens
_MAX_ERROR = 12.0  # sigmas beyond which the gate did not reappear
_KEPT_SHARE = 0.75  # of the pairs; the rest may be newly seen gates, or false ones
_TURN, _DELAY, _SCALE, _ZOOM = slice(0, 3), 3, 4, 5
_PRIOR_SIGMAS = np.array([0.3, 0.3, 0.3, 0.3, 0.5, 0.1])


@dataclass(frozen=True, eq=False)
class Alignment:
    """How the camera relates to the odometry."""

    body_from_optical: Array  # (3, 3)
    time_offset: float  # s; mid-exposure is at the stamp plus this
    scale: float = 1.0  # the gates' size, in the odometry's metres, over the size that was given
    zoom: float = 1.0  # the true focal length over the calibration's
    misfit: float | None = None  # a gate's typical error on reappearing, in sigmas, if it shows


def align(observations: Observations) -> Alignment:
    """The best alignment near the files' own; theirs, if the recording has too little motion."""
    camera = observations.camera
    pairs = _Pairs(observations)
    if pairs.count < _MIN_PAIRS:
        return Alignment(camera.mount.body_from_optical, camera.time_offset)
    values = pairs.refined(np.zeros(6))
    for start in (np.zeros(6), values):  # a wrong mount hides the delay, and the reverse
        trials = [start * (1, 1, 1, 0, 1, 1) + np.eye(6)[_DELAY] * delay for delay in _DELAYS]
        best = min(trials, key=pairs.cost)
        if abs(best[_DELAY] - values[_DELAY]) > _DELAYS[1] - _DELAYS[0]:
            values = min(values, pairs.refined(best), key=pairs.cost)
    return Alignment(
        pairs.mount(values),
        camera.time_offset + float(values[_DELAY]),
        math.exp(values[_SCALE]),
        math.exp(values[_ZOOM]),
        pairs.misfit(values),
    )


class _Pairs:
    """Each image's nearest gate, with every gate of an earlier image as a candidate for it."""

    def __init__(self, observations: Observations) -> None:
        self._path, self._camera = observations.path, observations.camera
        seen = observations.detections
        seen = seen[seen.ranges < observations.settings.max_range]
        seen = seen[self._path.covers(seen.stamps + self._camera.time_offset)]
        stamps, firsts, counts = np.unique(seen.stamps, return_index=True, return_counts=True)
        new, old, baselines = self._choose_images(stamps + self._camera.time_offset)
        self.count = len(new)
        if self.count < _MIN_PAIRS:
            return
        nearest = [firsts[i] + seen.ranges[firsts[i] :][: counts[i]].argmin() for i in new]
        columns = np.minimum(np.arange(counts[old].max()), counts[old, None] - 1)
        later, earlier = seen[np.array(nearest)], seen[firsts[old, None] + columns]
        self._later, self._earlier = later.centres, earlier.centres
        self._stamps = np.append(stamps[new], stamps[old]) + self._camera.time_offset

        bearings = np.hypot(
            np.hypot(earlier.bearing_sigmas.T, later.bearing_sigmas), _BEARING_SIGMA
        )
        depths = earlier.range_shares.T * np.linalg.norm(earlier.centres, axis=2).T
        depths = np.hypot(depths, later.range_shares * later.ranges)
        self._across = np.hypot(bearings * later.ranges, _ACROSS * baselines).T[..., None]
        self._along = np.hypot(depths, _ALONG * baselines).T[..., None]
        self._sight = (later.centres / later.ranges[:, None])[:, None]

    def _choose_images(self, times: Array) -> tuple[Array, Array, Array]:
        """The later and the earlier image of each pair, and the distance between them."""
        if len(times) < 2:
            return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
        arcs, new = self._path.arcs(times), np.arange(len(times))
        by_arc, by_time = (
            np.searchsorted(arcs, arcs - _BASELINE),
            np.searchsorted(times, times - _SPAN),
        )
        old = np.minimum(np.maximum(by_arc, by_time), np.maximum(new - 1, 0))
        new = new[(arcs - arcs[old] > _MIN_BASELINE) & (times - times[old] < _MAX_SPAN)]
        new = new[:: max(math.ceil(len(new) / _MAX_PAIRS), 1)]
        return new, old[new], arcs[new] - arcs[old[new]]

    def mount(self, values: Array) -> Array:
        turn = Rotation.from_rotvec(values[_TURN]).as_matrix()
        mount: Array = self._camera.mount.body_from_optical @ turn
        return mount

    def errors(self, values: Array) -> Array:
        """For each pair, the error (3,) of its best candidate in the later image, in sigmas."""
        positions, rotations = self._path.at(self._stamps + values[_DELAY])
        now, before = np.split(positions + rotations @ self._camera.mount.position, 2)
        axes_now, axes_before = np.split(rotations @ self.mount(values), 2)
        stretch = np.exp(values[_SCALE] + np.array([0.0, 0.0, values[_ZOOM]]))
        points = (self._earlier * stretch) @ axes_before.transpose(0, 2, 1)
        errors = (points + (before - now)[:, None]) @ axes_now / stretch - self._later[:, None]
        along = (errors * self._sight).sum(axis=2, keepdims=True) * self._sight
        errors = (errors - along) / self._across + along / self._along
        best: Array = errors[np.arange(self.count), np.square(errors).sum(axis=2).argmin(axis=1)]
        return best

    def residuals(self, values: Array) -> Array:
        """Scaled so that their sum of squares is Cauchy's loss on each pair's error."""
        errors = self.errors(values)
        squares = np.square(errors).sum(axis=1, keepdims=True) / _OUTLIER**2 + 1e-9
        return np.append(errors * np.sqrt(np.log1p(squares) / squares), values / _PRIOR_SIGMAS)

    def cost(self, values: Array) -> float:
        return float(np.square(self.residuals(values)).sum())

    def refined(self, values: Array) -> Array:
        fitted: Array = least_squares(
            self.residuals, values, self._jacobian, method="lm", ftol=1e-3, max_nfev=25
        ).x
        return fitted

    def _jacobian(self, values: Array) -> Array:
        """Its steps are wide, as a narrow one in time would differentiate the odometry's noise."""
        steps, here = np.diag([1e-3, 1e-3, 1e-3, 1e-2, 1e-3, 1e-3]), self.residuals(values)
        return np.column_stack([(self.residuals(values + it) - here) / it.max() for it in steps])

    def misfit(self, values: Array) -> float:
        errors = np.sort(np.minimum(np.linalg.norm(self.errors(values), axis=1), _MAX_ERROR))
        return float(errors[: math.ceil(self.count * _KEPT_SHARE)].mean())
