"""A fitted gate, and whether it is a real one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Sequence

import numpy as np

from racing_common.geometry import Array
from racing_common.track import Gate
from racing_replay.adjustment.observations import Observations, Path

_PLAIN_RANGES = (1.5, 6.0)  # times its size, between which no gate should be missed
_PLAIN_SLANT = math.cos(math.radians(50))
_FIELD_SHARE = 0.97  # of the detected corners, whose extent is taken for the field of view
_MIN_FOUND = 0.4  # of the images that had it in plain view
_MIN_PLAIN = 3  # such images, for a verdict
_SAME_IMAGE = 0.05  # s
_MAX_ASPECT = 3.0


@dataclass(frozen=True, eq=False)
class Landmark:
    """Which way its gate is flown is unknown."""

    gate: Gate
    times: Array  # s, of the images in which it was seen, as far as they were used


def usual_size(landmarks: Sequence[Landmark]) -> Array:
    """The median width and height, with a vote for each sighting."""
    votes = [len(each.times) for each in landmarks]
    size: Array = np.median(
        np.repeat([each.gate.size for each in landmarks], votes, axis=0), axis=0
    )
    return size


class View:
    """Where the camera looked in each image."""

    def __init__(
        self, observations: Observations, path: Path, mount: Array, time_offset: float
    ) -> None:
        times = observations.image_stamps + time_offset
        self._times = times[path.covers(times)]
        self._positions, rotations = path.at(self._times)
        self._axes = rotations @ mount
        angles = np.abs(_angles(observations.detections.corners)).reshape(-1, 2)
        self._field = np.quantile(angles, _FIELD_SHARE, axis=0)

    def supports(self, gate: Gate, times: Array) -> bool:
        """What shows from afar, or from one side, but is missed in plain view is no gate."""
        if len(times) < 2 or max(gate.size) > _MAX_ASPECT * min(gate.size):
            return False
        levers = gate.position - self._positions
        ranges, (near, far) = np.linalg.norm(levers, axis=1), _PLAIN_RANGES
        is_plain = (near * max(gate.size) < ranges) & (ranges < far * max(gate.size))
        is_plain &= np.abs(levers @ gate.normal) > _PLAIN_SLANT * ranges
        corners = (gate.corners() - self._positions[:, None]) @ self._axes
        chances = self._times[is_plain & (np.abs(_angles(corners)) < self._field).all(axis=(1, 2))]
        if len(chances) < _MIN_PLAIN:
            return True
        reach = max(_SAME_IMAGE, 0.6 * np.diff(times).min())  # only some of the images were used
        nearest = np.abs(chances[:, None] - times).min(axis=1)
        return bool((nearest < reach).mean() > _MIN_FOUND)


def _angles(points_optical: Array) -> Array:
    """To the right and down."""
    angles: Array = np.arctan2(points_optical[..., :2], points_optical[..., 2:])
    return angles
