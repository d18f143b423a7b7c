"""Sorts detections into gates: first from image to image, then across laps."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from racing_common.geometry import Array, wrap_angle
from racing_replay.adjustment.alignment import Alignment
from racing_replay.adjustment.observations import Detections, Observations

_SIZE_SIGMA = 0.2  # of one gate's size, as a share of the usual one
_BEARING_SIGMA, _RANGE_SHARE = 0.015, 0.04  # rad, and of the range: what a rough alignment adds
_SLIP = 0.06  # of the distance flown, by which a gate may seem to move
_LOST_AFTER = 1.5  # s without a detection, after which a trail ends
_SAME_TRAIL, _SAME_GATE = 14.0, 22.0  # squared Mahalanobis distances, in 3 and 6 dimensions
# By how much two trails of one gate differ for reasons that the fit doesn't model: in position
# (m), heading (rad), and the logarithms of width and height.
_TRAIL_SIGMAS = np.array([0.12, 0.12, 0.08, 0.2, 0.08, 0.08])


@dataclass(eq=False)
class Trail:
    """The detections of one gate while it stayed in sight.

    The state is its position p and its size s over the usual one. A detection d from a camera at c
    says that p - s d = c, which is linear in both.
    """

    mean: Array
    covariance: Array
    stamp: float
    arc: float  # m flown by then
    members: list[int] = field(default_factory=list)


def follow(observations: Observations, seen: Detections, alignment: Alignment) -> list[Trail]:
    """Matches each image's detections, one to one, with the trails so far."""
    times = seen.stamps + alignment.time_offset
    positions, rotations = observations.path.at(times)
    cameras = positions + rotations @ observations.camera.mount.position
    centres = seen.centres * alignment.scale * (1, 1, alignment.zoom)
    levers = np.einsum("nij,nj->ni", rotations @ alignment.body_from_optical, centres)
    outer = levers[:, :, None] * levers[:, None]
    across = np.square(levers).sum(axis=1)[:, None, None] * np.eye(3) - outer
    noises = across * (seen.bearing_sigmas**2 + _BEARING_SIGMA**2)[:, None, None]
    noises += outer * (seen.range_shares**2 + _RANGE_SHARE**2)[:, None, None]
    jacobians = np.concatenate([np.tile(np.eye(3), (len(seen), 1, 1)), -levers[:, :, None]], 2)
    arcs = observations.path.arcs(times)

    trails: list[Trail] = []
    live: list[Trail] = []
    for image in np.split(np.arange(len(seen)), np.flatnonzero(np.diff(seen.stamps)) + 1):
        stamp, arc = times[image[0]], arcs[image[0]]
        live = [trail for trail in live if stamp - trail.stamp < _LOST_AFTER]
        matched = _update(live, arc, jacobians[image], cameras[image], noises[image])
        for place, index in enumerate(image):
            trail = matched.get(place)
            if trail is None:
                spread = _SIZE_SIGMA * np.append(levers[index], 1.0)
                covariance = np.outer(spread, spread) + np.pad(noises[index], (0, 1))
                trail = Trail(
                    np.append(cameras[index] + levers[index], 1.0), covariance, stamp, arc
                )
                trails.append(trail)
                live.append(trail)
            trail.members.append(index)
            trail.stamp, trail.arc = stamp, arc
    return trails


def _update(
    trails: list[Trail], arc: float, jacobians: Array, cameras: Array, noises: Array
) -> dict[int, Trail]:
    """Corrects the trails that an image continues, and returns the trail of each detection."""
    if not trails:
        return {}
    slips = np.array([(_SLIP * (arc - trail.arc)) ** 2 for trail in trails])
    priors = np.array([trail.covariance for trail in trails])
    priors += slips[:, None, None] * np.diag([1.0, 1.0, 1.0, 0.0])
    errors = cameras - np.einsum("dij,tj->tdi", jacobians, [trail.mean for trail in trails])
    crossed = priors[:, None] @ jacobians.transpose(0, 2, 1)
    spreads = jacobians @ crossed + noises
    inverses = np.linalg.inv(spreads)
    squares = np.einsum("tdi,tdij,tdj->td", errors, inverses, errors)
    costs = np.where(squares < _SAME_TRAIL, squares + np.linalg.slogdet(spreads)[1], 1e6)
    matched = {}
    for row, column in zip(*linear_sum_assignment(costs)):
        if squares[row, column] < _SAME_TRAIL:
            trail, gain = trails[row], crossed[row, column] @ inverses[row, column]
            trail.mean = trail.mean + gain @ errors[row, column]
            trail.covariance = priors[row] - gain @ crossed[row, column].T
            matched[int(column)] = trail
    return matched


def same_gates(gates: Array, covariance: Array, together: Array) -> Array:
    """For each of some fitted gates (n, 6), the first of those that are the same gate.

    The columns are those of `_TRAIL_SIGMAS`. Gates that were ``together`` (n, n) in an image stay
    apart. The likeliest two are joined first, which corrects the drift between them, and so on.
    """
    count, mean, covariance = len(gates), gates.ravel().copy(), covariance.copy()
    labels, apart = np.arange(count), together | np.eye(count, dtype=bool)
    while True:
        one, other = np.nonzero(np.triu(~apart))
        blocks = covariance.reshape(count, 6, count, 6)
        spreads = blocks[one, :, one] + blocks[other, :, other] + np.diag(_TRAIL_SIGMAS**2)
        spreads -= blocks[one, :, other] + blocks[other, :, one]
        errors = mean.reshape(-1, 6)[other] - mean.reshape(-1, 6)[one]
        errors[:, 3] = wrap_angle(errors[:, 3], math.pi)
        weighted = np.linalg.solve(spreads, errors[..., None])[..., 0]
        squares = (errors * weighted).sum(axis=1)
        if not (squares < _SAME_GATE).any():
            return labels
        costs = np.where(squares < _SAME_GATE, squares + np.linalg.slogdet(spreads)[1], np.inf)
        far = squares > 10 * _SAME_GATE
        apart[one[far], other[far]] = True
        best = costs.argmin()
        kept, joined = one[best], other[best]
        crossed = (blocks[:, :, kept] - blocks[:, :, joined]).reshape(-1, 6)
        mean += crossed @ weighted[best]
        covariance -= crossed @ np.linalg.solve(spreads[best], crossed.T)
        labels[labels == joined] = kept
        apart[kept] = apart[:, kept] = apart[kept] | apart[joined] | apart[:, joined]
        apart[joined] = apart[:, joined] = True
