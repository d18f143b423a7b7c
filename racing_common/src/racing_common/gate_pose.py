"""A gate's pose from the rays to its four corners, in closed form.

Four rays fix a parallelogram up to scale. Its slant away from the camera shows in two ways.
Foreshortening is precise, but insensitive to small angles and to their sign. Perspective gives the
sign, but weakens with range. The fit weights each by its noise. The slant, ``lean``, is a complex
number: the components along the line of sight of the gate's unit vectors to the right and down.
"""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import Array, wrap_angle

_PERSPECTIVE_WEIGHT = 2.0  # over foreshortening's, at a range of one side, for equal corner noise
_STEPS = 3  # of Gauss-Newton
_ON_ITS_SIDE = 0.004  # the misfit that a quarter turn must save; 1% of corner noise gives 0.002
_TINY = 1e-12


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


def pose_error(pose: Array, other: Array) -> Array:
    """One (r, θ, ψ, φ) less another, with the angles wrapped."""
    error: Array = pose - other
    error[..., 2] = wrap_angle(error[..., 2])
    error[..., 3] = wrap_angle(error[..., 3], math.pi)
    return error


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
