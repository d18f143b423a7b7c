"""What a vehicle can hit besides the gates and the floor: walls, a ceiling and obstacles."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Iterator

import numpy as np

from racing_common.geometry import Array, norm


@dataclass(frozen=True, eq=False)
class Room:
    """Upright walls along a simple polygon, under a flat ceiling."""

    corners: Array  # m, (n, 2), in either order round the room
    ceiling: float  # m above the floor

    @cached_property
    def walls(self) -> Array:
        """The two ends of each wall, (n, 2, 2). The room lies to the left of each."""
        following = np.roll(self.corners, -1, axis=0)
        is_anticlockwise = _cross(self.corners, following).sum() > 0
        ends = (self.corners, following) if is_anticlockwise else (following, self.corners)
        return np.stack(ends, axis=1)

    def slabs(self, thickness: float) -> Iterator[tuple[Array, Array, float]]:
        """Each wall and then the ceiling as a box outside the room: centre, size and yaw."""
        for start, end in self.walls:
            (x, y), length = end - start, norm(end - start)
            middle = (start + end) / 2 + np.array([y, -x]) / length * thickness / 2
            size = np.array([length, thickness, self.ceiling])
            yield np.append(middle, self.ceiling / 2), size, math.atan2(y, x)
        low, high = self.corners.min(axis=0), self.corners.max(axis=0)
        centre = np.append((low + high) / 2, self.ceiling + thickness / 2)
        yield centre, np.append(high - low, thickness), 0.0

    def wall_distance(self, points: Array) -> Array:
        """The distance from points (..., 2 or 3) to the nearest wall; negative outside."""
        starts, spans = self.walls[:, 0], self.walls[:, 1] - self.walls[:, 0]
        offsets = points[..., None, :2] - starts
        shares = np.clip((offsets * spans).sum(axis=-1) / np.square(spans).sum(axis=-1), 0, 1)
        squares = np.square(offsets - shares[..., None] * spans).sum(axis=-1)
        # A point is inside if a ray from it along +x crosses an odd number of walls.
        y = points[..., None, 1]
        straddles = (starts[:, 1] > y) != (self.walls[:, 1, 1] > y)
        crossings = straddles & (_cross(spans, offsets) * spans[:, 1] > 0)
        distance: Array = np.sqrt(squares.min(axis=-1)) * (crossings.sum(axis=-1) % 2 * 2 - 1)
        return distance

    def distance(self, points: Array) -> Array:
        """The distance from points (..., 3) to the walls or the ceiling; negative beyond them."""
        return -_extruded(-self.wall_distance(points), points[..., 2] - self.ceiling)


@dataclass(frozen=True, eq=False)
class Obstacle:
    """An upright cylinder that stands on the floor: a pillar, a pole or a flag."""

    position: Array  # m, (x, y) of its axis
    radius: float  # m
    height: float  # m

    def distance(self, points: Array) -> Array:
        """The distance from points (..., 3) to its surface; negative inside."""
        radial = np.hypot(points[..., 0] - self.position[0], points[..., 1] - self.position[1])
        return _extruded(radial - self.radius, points[..., 2] - self.height)


def crossing_walls(corners: Array) -> tuple[int, int] | None:
    """Two walls that cross, touch or overlap, by their first corners; None for a simple polygon."""
    count = len(corners)
    spans = np.roll(corners, -1, axis=0) - corners
    for first in range(count):
        # Wall `first` and the next share a corner, so they clash only by doubling back.
        following = (first + 1) % count
        if _cross(spans[first], spans[following]) == 0 and spans[first] @ spans[following] <= 0:
            return first, following
        others = np.arange(first + 2, count - (first == 0))
        meets = _meet(corners[first], spans[first], corners[others], spans[others])
        if meets.any():
            return first, int(others[meets.argmax()])
    return None


def _meet(start: Array, span: Array, starts: Array, spans: Array) -> Array:
    """Whether one segment has a point in common with each of several others."""
    end, ends = start + span, starts + spans
    splits_others = _cross(span, starts - start) * _cross(span, ends - start) <= 0
    is_split = _cross(spans, start - starts) * _cross(spans, end - starts) <= 0
    low = np.maximum(np.minimum(start, end), np.minimum(starts, ends))
    high = np.minimum(np.maximum(start, end), np.maximum(starts, ends))
    meets: Array = splits_others & is_split & (low <= high).all(axis=-1)
    return meets


def _cross(left: Array, right: Array) -> Array:
    product: Array = left[..., 0] * right[..., 1] - left[..., 1] * right[..., 0]
    return product


def _extruded(sideways: Array, upwards: Array) -> Array:
    """The signed distance to a prism, from those to its outline and to its top."""
    outside = np.hypot(np.maximum(sideways, 0.0), np.maximum(upwards, 0.0))
    distance: Array = outside + np.minimum(np.maximum(sideways, upwards), 0.0)
    return distance
