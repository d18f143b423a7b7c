"""Which gates an image should have shown, so that a missed detection counts as evidence."""

from __future__ import annotations

import math

import numpy as np

from gate_mapping.view import Detections, View
from racing_common.geometry import Array
from racing_common.visibility import Reach, Sightlines, off_axis

_NARROWEST_VIEW = math.radians(25)  # off the axis, which any lens takes in
_HARD_TO_MISS, _OFTEN_MISSED = Reach(1.0, 7.0, 50), Reach(1.0, 12.0, 70)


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
        angles = off_axis(levers[~is_vague] @ view.optical)
        self._half_angles = np.maximum(self._half_angles, angles.max(axis=0, initial=0.0))
        distances = np.sqrt(np.square(levers[is_vague]).sum(axis=1)) + 1e-9
        self._unclear = levers[is_vague] / distances[:, None]
        self._unclear_radii = np.arctan(width / distances)

    def of(self, view: View, poses: Array, widths: Array, pitches: Array) -> Array:
        """For gates at ``poses`` (n, 4): from 1 if in plain view, to 0 if a miss means nothing."""
        lines = Sightlines(view.position, poses, widths, pitches)
        is_clear = (lines.directions @ self._unclear.T < np.cos(self._unclear_radii)).all(axis=1)
        is_clear &= lines.are_framed(view.optical, self._half_angles)
        plainness: Array = is_clear * lines.plainness(_HARD_TO_MISS, _OFTEN_MISSED)
        return plainness
