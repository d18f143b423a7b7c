"""A gate's pose from the rays to its four corners, in closed form.

Four rays fix a parallelogram up to scale. Its slant away from the camera shows in two ways.
Foreshortening is precise, but insensitive to small angles and to their sign. Perspective gives the
sign, but weakens with range. The fit weights each by its noise. The slant, ``lean``, is a complex
number: the components along the line of sight of the gate's unit vectors to the right and down.

`solve_gate` assumes nothing of the gate's attitude, so its position holds for any gate, but its
heading only for an upright one. `solve_tilted_gate` is told the tilt, and gives the yaw of any.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from racing_common.geometry import Array, wrap_angle

# rad², the variance of φ in a hoop's measurement. Its corners are those of the square round it,
# turned as the map expects, so they tell its position and nothing of any attitude.
NO_HEADING = 100.0

_PERSPECTIVE_WEIGHT = 2.0  # over foreshortening's, at a range of one side, for equal corner noise
_STEPS = 3  # of Gauss-Newton
_ON_ITS_SIDE = 0.004  # the misfit that a quarter turn must save; 1% of corner noise gives 0.002
_TINY = 1e-12
_YAW_STEP = math.radians(1.0)
_YAWS = np.arange(360) * _YAW_STEP
_TURNS = np.array([np.cos(_YAWS), np.sin(_YAWS), np.ones(len(_YAWS))])
_SAME_CORNER = 0.02  # m; a turn that moves no corner further from another's place is not seen


@dataclass(frozen=True, eq=False)
class TiltedFit:
    """The poses of n gates, along the axes of their rays."""

    positions: Array  # (n, 3) m, from the camera's centre
    yaws: Array  # (n,) rad, modulo `yaw_period`
    yaw_sigmas: Array  # (n,) rad, which cover a mirror image that fits nearly as well
    misfits: Array  # (n,) about χ² with 4 degrees of freedom; large for another size or tilt


def solve_gate(corners_body: Array, size: tuple[float, float]) -> Array:
    """(r, θ, ψ, φ) of an opening of this width and height; see `signals.GateMeasurement`.

    ``corners_body`` (..., 4, 3) run clockwise as seen, from the top left, and need no unit length.
    If the vehicle is rolled so far that they start at another corner, the better fit decides.
    """
    rays = np.asarray(corners_body, float).reshape(-1, 4, 3).transpose(1, 2, 0).copy()
    sight, right, down = _parallelogram(rays)
    distance, normal, misfit = _fit(sight, right, down, size)
    if size[0] != size[1]:
        turned_distance, turned_normal, turned_misfit = _fit(sight, right, down, size[::-1])
        turned = turned_misfit + _ON_ITS_SIDE < misfit
        distance = np.where(turned, turned_distance, distance)
        normal = np.where(turned, turned_normal, normal)
    x, y, z = sight
    heading = wrap_angle(np.arctan2(normal[1], normal[0]), math.pi)
    poses = np.array([distance, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x), heading])
    return poses.T.reshape(*np.shape(corners_body)[:-2], 4)


def solve_tilted_gate(
    corners_level: Array, size: tuple[float, float], tilt: Array, range_shares: Array
) -> TiltedFit:
    """The poses of openings whose axes are Rz(yaw) ``tilt``, for a known matrix ``tilt``.

    ``corners_level`` (n, 4, 3) are rays in a frame whose z is up. They may start at any corner,
    and the gate may be seen from behind. ``range_shares`` (n,) are the detector's sigmas of range
    over the ranges, which tell how noisy the corners are.
    """
    sight, right, down = _parallelogram(np.asarray(corners_level, float).transpose(1, 2, 0))
    # A side's depth shows only in how much longer one neighbour looks than the other.
    depth_weights = np.sqrt(np.abs(_dot(_cross(right, down), sight))) / 2
    along = np.einsum("in,jn->nij", sight, sight)
    whitening = np.eye(3) - (1 - depth_weights[:, None, None]) * along
    seen = np.einsum("nij,sjn->nsi", whitening, [right, down]).reshape(-1, 1, 1, 6)
    bases = (whitening[:, None, None] @ _side_bases(size, tilt)).reshape(-1, 4, 6, 3)

    def fit(turns: Array) -> tuple[Array, Array]:
        """The inverse range, and the squared length explained, for each numbering and yaw."""
        sides = bases @ turns
        overlaps = (seen @ sides)[:, :, 0]
        inverse_ranges = overlaps / (np.square(sides).sum(axis=2) + _TINY)
        return np.abs(inverse_ranges), inverse_ranges * overlaps

    rows, explained = np.arange(len(seen)), fit(_TURNS)[1]
    numbering, step = np.divmod(explained.reshape(-1, 4 * len(_YAWS)).argmax(axis=1), len(_YAWS))
    before, peak, after = (explained[rows, numbering, (step + i) % len(_YAWS)] for i in (-1, 0, 1))
    yaws = _YAW_STEP * (step + (after - before) / (2 * (2 * peak - before - after) + _TINY))
    best = np.column_stack([np.cos(yaws), np.sin(yaws), np.ones(len(yaws))])[:, None, :, None]
    inverse_ranges, most = (part[rows, numbering, 0] for part in fit(best))

    total = np.square(seen).sum(axis=(1, 2, 3))
    noises = np.square(range_shares) * total + _TINY
    likelihoods = np.exp((explained.max(axis=1) - peak[:, None]) / (2 * noises[:, None]))
    period = yaw_period(size, tilt)
    spreads = (likelihoods * wrap_angle(_YAWS - yaws[:, None], period) ** 2).sum(axis=1)
    return TiltedFit(
        (sight / (inverse_ranges + _TINY)).T,
        np.asarray(wrap_angle(yaws, period)),
        np.sqrt(spreads / likelihoods.sum(axis=1) + _YAW_STEP**2 / 12),
        np.maximum(total - most, 0) / noises,
    )


def yaw_period(size: tuple[float, float], tilt: Array) -> float:
    """The least turn about the vertical after which an opening looks the same.

    It is π for an upright gate, π/2 for a square dive gate, and 2π for most others.
    """
    x, y, z = tilt[:, 1:] @ (np.array([[1, 1, -1, -1], [1, -1, -1, 1]]).T * size).T / 2
    for period in (math.pi / 2, math.pi):
        turned = (x + 1j * y) * np.exp(1j * period)
        gaps = np.hypot(np.abs(turned[:, None] - (x + 1j * y)), z[:, None] - z)
        if gaps.min(axis=1).max() < _SAME_CORNER:
            return period
    return 2 * math.pi


def pose_error(pose: Array, other: Array) -> Array:
    """One (r, θ, ψ, φ) less another, with the angles wrapped."""
    error: Array = pose - other
    error[..., 2] = wrap_angle(error[..., 2])
    error[..., 3] = wrap_angle(error[..., 3], math.pi)
    return error


def _side_bases(size: tuple[float, float], tilt: Array) -> Array:
    """Matrices (4, 2, 3, 3) that take (cos yaw, sin yaw, 1) to an opening's two sides.

    The first axis runs over the ways to number its corners, but for those that only negate both.
    """
    width, height = (
        np.array([[x, -y, 0], [y, x, 0], [0, 0, z]]) for x, y, z in (tilt[:, 1:] * size).T
    )
    return np.array([[width, height], [width, -height], [height, width], [height, -width]])


def _parallelogram(rays: Array) -> tuple[Array, Array, Array]:
    """The centre and sides (3, n) of the parallelogram on rays (4, 3, n), at unit range."""
    a, b, c, d = rays
    over_bd = _cross(d, b)
    a, b, c = a * _dot(c, over_bd), b * _dot(d, _cross(a, c)), c * -_dot(a, over_bd)
    twice_centre = a + c
    scale = np.sign(_dot(twice_centre, rays.sum(axis=0))) * 2
    scale /= np.sqrt(_dot(twice_centre, twice_centre)) + _TINY
    return twice_centre * (scale / 2), (b - a) * scale, (c - b) * scale


def _fit(
    sight: Array, right: Array, down: Array, size: tuple[float, ...]
) -> tuple[Array, Array, Array]:
    """The range, normal and misfit of the rectangle most like a parallelogram."""
    sides = right / size[0] + (1j / size[1]) * down
    along = _dot(sides, sight)
    across: Array = sides - along * sight
    total, stretch = _dot(across, across.conj()).real + _TINY, _dot(across, across)
    inverse_square = (total + np.abs(stretch)) / 2  # of the range, by the unshortened direction
    squared_lean, perspective = -stretch / inverse_square, along / np.sqrt(inverse_square)
    weight = _PERSPECTIVE_WEIGHT * size[0] * size[1] * inverse_square

    lean = np.sqrt(squared_lean)
    lean *= np.copysign(1, (lean * perspective.conj()).real)
    for _ in range(_STEPS):
        pull = 2 * lean.conj() * (squared_lean - lean * lean) + weight * (perspective - lean)
        lean += pull / (4 * np.abs(lean) ** 2 + weight)
    misfit = np.abs(squared_lean - lean * lean) ** 2 + weight * np.abs(perspective - lean) ** 2

    distance = np.sqrt((2 - np.minimum(np.abs(lean) ** 2, 1)) / total)
    axes = across * distance + lean * sight
    return distance, _cross(axes.real, axes.imag), misfit


def _dot(left: Array, right: Array) -> Array:
    products: Array = np.add.reduce(left * right)
    return products


def _cross(left: Array, right: Array) -> Array:
    (a, b, c), (x, y, z) = left, right
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x])
