"""Fits an equidistant lens to the other wide-angle models of Kalibr and camodocal.

Each model is a function from a ray's angle off the axis to its radius in the normalised image.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Callable

import numpy as np

from racing_common.camera import Camera
from racing_common.geometry import Array

Radius = Callable[[Array], Array]

_MAX_ANGLE = math.radians(110)  # off the axis; the fit ends there or at the image's corners
_ANGLES, _AZIMUTHS = 300, 36  # samples of the rays
_POWERS = np.arange(1, 10, 2)
_REWEIGHTINGS = 20


def unified(xi: float) -> Radius:
    """Mei's model, which Kalibr calls omni."""
    return lambda angle: np.sin(angle) / (np.cos(angle) + xi)


def double_sphere(xi: float, alpha: float) -> Radius:
    """The model of Usenko et al. (2018)."""

    def radius(angle: Array) -> Array:
        across, along = np.sin(angle), np.cos(angle) + xi
        ratio: Array = across / (alpha * np.hypot(across, along) + (1 - alpha) * along)
        return ratio

    return radius


def extended_unified(alpha: float, beta: float) -> Radius:
    """The model of Khomutenko et al. (2016)."""

    def radius(angle: Array) -> Array:
        across, along = np.sin(angle), np.cos(angle)
        ratio: Array = across / (alpha * np.sqrt(beta * across**2 + along**2) + (1 - alpha) * along)
        return ratio

    return radius


def field_of_view(w: float) -> Radius:
    """The model of Devernay and Faugeras (2001)."""
    if abs(w) < 1e-6:
        return np.tan
    return lambda angle: np.arctan2(2 * math.tan(w / 2) * np.sin(angle), np.cos(angle)) / w


def fit_equidistant(radius: Radius, plane: Camera) -> tuple[Camera, float]:
    """The nearest equidistant lens, and its largest error in the image, in pixels.

    ``plane`` takes the normalised image to pixels. Raises ValueError if the model is no lens.
    """
    angles, directions, pixels = _samples(radius, plane)
    # Unknowns: the polynomial, then a shift of the centre that absorbs some tangential distortion.
    radial = (directions * plane.focal)[:, :, None] * (angles[:, None] ** _POWERS)[:, None]
    design = np.concatenate([radial, np.broadcast_to(np.eye(2), (len(angles), 2, 2))], axis=2)
    offsets, weights = pixels - plane.centre, np.ones(len(angles))
    for _ in range(_REWEIGHTINGS):  # Lawson's method, which tends to the least largest error
        root = np.sqrt(weights)[:, None]
        rows, targets = (design * root[..., None]).reshape(offsets.size, -1), offsets * root
        solution = np.linalg.lstsq(rows, targets.ravel(), rcond=None)[0]
        weights *= np.linalg.norm(design @ solution - offsets, axis=1) + 1e-6
        weights /= weights.max()
    scale, *higher, shift_x, shift_y = solution.tolist()
    camera = replace(
        plane,
        focal=(scale * plane.focal[0], scale * plane.focal[1]),
        centre=(round(plane.centre[0] + shift_x, 6), round(plane.centre[1] + shift_y, 6)),
        model="equidistant",
        distortion=tuple(value / scale for value in higher),
    )
    rays = np.column_stack([directions * np.sin(angles)[:, None], np.cos(angles)])
    return camera, float(np.linalg.norm(camera.project(rays) - pixels, axis=1).max())


def _samples(radius: Radius, plane: Camera) -> tuple[Array, Array, Array]:
    """The angles, directions and pixels of rays that fall in the image, up to any fold."""
    angles = np.linspace(0, _MAX_ANGLE, _ANGLES)
    with np.errstate(all="ignore"):
        radii = radius(angles)
        is_rising = np.logical_and.accumulate((np.diff(radii) > 0) & np.isfinite(radii[1:]))
    angles, radii = (np.repeat(each[1:][is_rising], _AZIMUTHS) for each in (angles, radii))
    width, height = np.divide((plane.width, plane.height), plane.focal)
    turns = math.atan2(height, width) * np.array([1, -1])  # towards the corners
    turns = np.r_[turns, turns + math.pi, np.linspace(0, 2 * math.pi, _AZIMUTHS - 4, False)]
    directions = np.resize(np.column_stack([np.cos(turns), np.sin(turns)]), (len(angles), 2))
    pixels = plane.project(np.column_stack([directions * radii[:, None], np.ones(len(radii))]))
    inside = plane.contains(pixels)
    if len(np.unique(angles[inside])) < 2 * len(_POWERS):
        raise ValueError("these parameters describe no wide-angle lens")
    return angles[inside], directions[inside], pixels[inside]
