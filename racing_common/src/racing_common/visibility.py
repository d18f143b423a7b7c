"""Whether a gate is in view: near enough, square enough, and within the image."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from racing_common.geometry import Array


@dataclass(frozen=True)
class Reach:
    """From where a detector finds a gate. How sure that must be is for each caller to say."""

    nearest: float  # gate widths; nearer, a gate overfills the image
    furthest: float  # gate widths
    slant_deg: float  # between the line of sight and the gate's normal


class Sightlines:
    """The lines from one point to gates at ``poses`` (n, 4), which climb by ``pitches``."""

    def __init__(
        self, eye: Array, poses: Array, widths: Array, pitches: Array | float = 0.0
    ) -> None:
        offsets, yaws = poses[:, :3] - eye, poses[:, 3]
        self.ranges: Array = np.sqrt((offsets * offsets).sum(axis=1)) + 1e-9  # m
        self.directions: Array = offsets / self.ranges[:, None]
        x, y, z = self.directions.T
        along = (x * np.cos(yaws) + y * np.sin(yaws)) * np.cos(pitches) + z * np.sin(pitches)
        self._facing, self._widths = np.abs(along), widths

    def are_within(self, reach: Reach) -> Array:
        """Which gates could be found, with the camera turned towards them."""
        return self.plainness(reach, reach) > 0

    def plainness(self, sure: Reach, possible: Reach) -> Array:
        """1 for a gate within the ``sure`` reach, falling to 0 at the edge of the ``possible``."""
        spans, facing = self.ranges / self._widths, self._facing
        least, full = (math.cos(math.radians(each.slant_deg)) for each in (possible, sure))
        nearness = np.interp(spans, (sure.furthest - 1e-9, possible.furthest), (1.0, 0.0))
        squareness = np.interp(facing, (least, full + 1e-9), (0.0, 1.0))
        plainness: Array = (spans > possible.nearest) * nearness * squareness
        return plainness

    def are_framed(
        self, optical: Array, half_angles: Array | float, sigmas: Array | float = 0.0
    ) -> Array:
        """Which gates lie wholly in the image, even if they stand ``sigmas`` metres off.

        ``optical`` has the camera's axes as columns. ``half_angles`` are the image's, sideways and
        vertically, or one for a cone.
        """
        angles = off_axis(self.directions @ optical)
        if np.ndim(half_angles) == 0:
            angles = np.hypot(angles[:, :1], angles[:, 1:])
        edges = angles + ((self._widths / 2 + sigmas) / self.ranges)[:, None]
        return np.asarray((edges < half_angles).all(axis=1))


def off_axis(points_optical: Array) -> Array:
    """The angle of points (n, 3) from the axis, split into a sideways and a vertical part."""
    across = np.hypot(points_optical[:, :1], points_optical[:, 1:2])
    shares = (np.abs(points_optical[:, :2]) + 1e-12) / (across + 1e-12)
    angles: Array = shares * np.arctan2(across, points_optical[:, 2:])
    return angles
