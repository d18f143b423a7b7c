"""Quads: the four corners (..., 4, 2) of an opening in an image, clockwise.

A quad spans its own coordinates, in which its corners are those of a unit square.
"""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import Array

SQUARE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
SHIFTS = (np.arange(4)[:, None] + np.arange(4)) % 4  # the four ways to number the corners

_ACROSS = np.array([[-1.0, 1, 0, 0], [-1, 1, 0, 0], [0, 0, 1, -1], [0, 0, 1, -1]])
_DOWN = np.array([[-1.0, 0, 0, 1], [0, -1, 1, 0], [0, -1, 1, 0], [-1, 0, 0, 1]])
_CENTRED = np.eye(4) - 0.25


def size(quads: Array) -> Array:
    """The side of a square that is as far across."""
    sides: Array = np.sqrt(np.square(_CENTRED @ quads).sum(axis=(-2, -1)) / 2)
    return sides


def roll(quads: Array) -> Array:
    """How far each is turned from `SQUARE`, clockwise."""
    moments = SQUARE.T @ quads
    angles: Array = np.arctan2(
        moments[..., 0, 1] - moments[..., 1, 0], moments[..., 0, 0] + moments[..., 1, 1]
    )
    return angles


def renumbered(quads: Array, nearest_roll: float = 0.0) -> Array:
    """Quads (n, 4, 2), each starting at the corner that brings its roll nearest to an angle."""
    turns = np.round((nearest_roll - roll(quads)) / (math.pi / 2)).astype(int)
    return np.array(quads[np.arange(len(quads))[:, None], SHIFTS[turns % 4]])


def thickness(quads: Array) -> Array:
    """About the narrowest width, in pixels. It is negative unless a quad is convex."""
    across, down = _ACROSS @ quads, _DOWN @ quads
    areas = across[..., 0] * down[..., 1] - across[..., 1] * down[..., 0]
    widths: Array = areas.min(axis=-1) / (size(quads) + 1e-9)
    return widths


def to_pixels(quads: Array, offsets: Array) -> Array:
    """Where corners end up that move by ``offsets`` (..., 4, 2) in their quads' coordinates."""
    moved: Array = quads + offsets[..., :1] * (_ACROSS @ quads) + offsets[..., 1:] * (_DOWN @ quads)
    return moved


def to_offsets(quads: Array, targets: Array) -> Array:
    """The inverse of `to_pixels`, for convex quads."""
    (ax, ay), (dx, dy), (x, y) = (
        np.moveaxis(part, -1, 0) for part in (_ACROSS @ quads, _DOWN @ quads, targets - quads)
    )
    area = ax * dy - ay * dx
    return np.stack([(x * dy - y * dx) / area, (y * ax - x * ay) / area], axis=-1)


def distinct(quads: Array, limit: int) -> list[int]:
    """The first ``limit`` quads that don't repeat an earlier one."""
    centres, sizes = (quads.sum(axis=1) / 4) @ (1, 1j), size(quads)
    gaps = np.abs(centres[:, None] - centres) + 0.7 * np.abs(sizes[:, None] - sizes)
    same = (gaps < 0.25 * np.maximum(sizes[:, None], sizes)).tolist()
    kept: list[int] = []
    for index, repeats in enumerate(same):
        if len(kept) < limit and not any(repeats[other] for other in kept):
            kept.append(index)
    return kept


def unshared(quads: Array) -> Array:
    """Which quads have no side in common with an earlier one, as two on one frame often do.

    Neighbours in a stack share a side too, but go along it in opposite directions.
    """
    points, sizes = quads @ (1, 1j), size(quads)
    gaps = np.abs(points[:, None, None] - points[:, SHIFTS])
    is_same = gaps < 0.15 * np.minimum(sizes[:, None], sizes)[..., None, None]
    shares = (is_same & is_same[..., SHIFTS[1]]).any(axis=(2, 3))
    return np.asarray(~np.tril(shares, -1).any(axis=1))


def rescaled(pixels: Array, scale: Array | float) -> Array:
    """Pixels of an image, in a resized copy of it."""
    moved: Array = (pixels + 0.5) * scale - 0.5
    return moved
