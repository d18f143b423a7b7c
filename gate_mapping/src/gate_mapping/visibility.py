"""Which gates an image should have shown, so that a missed detection counts as evidence."""

from __future__ import annotations

import math

import numpy as np

from gate_mapping.view import Detections, View
from racing_common.geometry import Array

_NARROWEST_VIEW = math.radians(25)  # off the axis, which any lens takes in
_RANGES = (1.0, 7.0, 12.0)  # gate widths: too near to fit; hard to miss up to; often missed from
_OBLIQUE = (math.cos(math.radians(70)), math.cos(math.radians(50)))  # often missed; hard to miss


class Visibility:
    """The field of view is learnt from the detections, as the mapper is not told the lens."""

    def __init__(self) -> None:
        self._half_angles = np.full(2, _NARROWEST_VIEW)  # sideways and vertically
        self._unclear = np.zeros((0, 3))  # the directions of the last image's vague detections
        self._unclear_radii = np.zeros(0)  # rad

    def add_image(self, view: View, seen: Detections, width: float) -> None:
        """Takes an image's detections of gates up to ``width`` wide.

        Precise ones widen the field of view. A vague one may be several gates that overlap, so
        a gate in its direction does not count as missed.
        """
        levers, is_vague = seen.poses[:, :3] - view.position, seen.vagueness > 0
        angles = _angles(levers[~is_vague] @ view.optical)
        self._half_angles = np.maximum(self._half_angles, angles.max(axis=0, initial=0.0))
        distances = np.sqrt(np.square(levers[is_vague]).sum(axis=1)) + 1e-9
        self._unclear = levers[is_vague] / distances[:, None]
        self._unclear_radii = np.arctan(width / distances)

    def of(self, view: View, poses: Array, widths: Array) -> Array:
        """For gates at ``poses`` (n, 4): from 1 if in plain view, to 0 if a miss means nothing."""
        levers = poses[:, :3] - view.position
        distances = np.sqrt((levers * levers).sum(axis=1)) + 1e-9
        facing = np.abs(levers[:, 0] * np.cos(poses[:, 3]) + levers[:, 1] * np.sin(poses[:, 3]))
        reach = _angles(levers @ view.optical) + (widths / 2 / distances)[:, None]
        is_inside = (reach < self._half_angles).all(axis=1) & (distances > _RANGES[0] * widths)
        is_inside &= (
            levers @ self._unclear.T < np.outer(distances, np.cos(self._unclear_radii))
        ).all(1)
        nearness = np.interp(distances / widths, _RANGES[1:], (1.0, 0.0))
        plainness: Array = (
            is_inside * nearness * np.interp(facing / distances, _OBLIQUE, (0.0, 1.0))
        )
        return plainness


def _angles(points_optical: Array) -> Array:
    """How far points (n, 3) lie off the axis, split into a sideways and a vertical part."""
    across = np.hypot(points_optical[:, :1], points_optical[:, 1:2]) + 1e-9
    angles: Array = (
        np.abs(points_optical[:, :2]) / across * np.arctan2(across, points_optical[:, 2:])
    )
    return angles
