"""The room and the obstacles, moved into the odometry frame with the map's drift."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from racing_common.anchor import Anchor
from racing_common.geometry import Array, norm
from racing_common.room import Obstacle, Room
from racing_common.track import Track

_SAMPLE_STEP = 0.1  # m along a line that is checked
_FAR = 1e6  # m to a wall or a pillar that only fills a slot


class RoomGeometry:
    """Walls, ceiling and obstacles. No sensor measures them, so the track file is trusted."""

    def __init__(self, track: Track, drift: Anchor) -> None:
        self.is_empty = track.room is None and not track.obstacles
        self.ceiling = math.inf  # m
        self.walls = np.zeros((0, 2, 2))  # the ends of each, with the room to their left
        floor = float(drift.shift[2])

        def moved(points: Array) -> Array:
            return drift.points(np.insert(points, 2, 0.0, axis=-1))[..., :2]

        room = None
        if track.room is not None:
            room = Room(moved(track.room.corners), track.room.ceiling + floor)
            self.walls, self.ceiling = room.walls, room.ceiling
        self.obstacles = tuple(
            Obstacle(moved(each.position), each.radius, each.height + floor)
            for each in track.obstacles
        )
        self._track = replace(track, room=room, obstacles=self.obstacles)

    def distance(self, points: Array) -> Array:
        """From points (..., 3) to the nearest wall, ceiling or obstacle; negative beyond it."""
        return self._track.free_distance(points)

    def along(self, start: Array, end: Array) -> Array:
        """`distance` at points along a straight line, both ends included."""
        return self.distance(np.linspace(start, end, int(norm(end - start) / _SAMPLE_STEP) + 2))

    def reach(self, start: Array, end: Array, clearance: float) -> Array:
        """The furthest point towards ``end`` that a straight line reaches with this clearance."""
        if self.is_empty:
            return end
        distances = self.along(start, end)
        is_blocked = distances < min(clearance, 0.9 * distances[0])
        last_free = max(int(is_blocked.argmax()) - 1, 0)
        share = last_free / (len(distances) - 1) if is_blocked.any() else 1.0
        point: Array = start + share * (end - start)
        return point

    def nearest_walls(self, starts: Array, ends: Array, count: int) -> Array:
        """For each line, the nearest walls that face its start: (lines, count, 5).

        A wall is its first end (x, y), its unit direction (x, y) and its length.
        """
        spans = self.walls[:, 1] - self.walls[:, 0]
        lengths = np.linalg.norm(spans, axis=1, keepdims=True)
        walls = np.hstack([self.walls[:, 0], spans / lengths, lengths])
        gaps = np.minimum(*(_gaps(points, self.walls[:, 0], spans) for points in (starts, ends)))
        offsets = starts[:, None, :2] - self.walls[:, 0]
        is_behind = spans[:, 0] * offsets[..., 1] < spans[:, 1] * offsets[..., 0]
        is_inside = self.distance(starts)[:, None] > 0  # from outside, the wall pushes it back in
        gaps[is_behind & is_inside] = 2 * _FAR
        return _nearest(walls, gaps, [-_FAR, -_FAR, 1, 0, 0], count)

    def nearest_pillars(self, starts: Array, ends: Array, count: int) -> Array:
        """For each line, the nearest obstacles and corners that jut out: (lines, count, 4).

        A pillar is its axis (x, y), its radius and its top.
        """
        rows = [[*each.position, each.radius, each.height] for each in self.obstacles]
        for first, corner in self.walls:
            following = self.walls[np.abs(self.walls[:, 0] - corner).sum(axis=1).argmin(), 1]
            if np.linalg.det([corner - first, following - corner]) < 0:
                rows.append([*corner, 0.0, self.ceiling])
        pillars = np.reshape(rows, (-1, 4))
        gaps = _gaps(pillars, starts[:, :2], (ends - starts)[:, :2]).T - pillars[:, 2]
        return _nearest(pillars, gaps, [_FAR, _FAR, 0, 0], count)


def _gaps(points: Array, starts: Array, spans: Array) -> Array:
    """The horizontal distance (points, segments) from each point to each segment."""
    offsets = points[:, None, :2] - starts
    shares = (offsets * spans).sum(axis=2) / np.maximum(np.square(spans).sum(axis=1), 1e-9)
    gaps: Array = np.linalg.norm(offsets - np.clip(shares, 0, 1)[..., None] * spans, axis=2)
    return gaps


def _nearest(rows: Array, gaps: Array, filler: list[float], count: int) -> Array:
    rows = np.vstack([rows, *[filler] * count])
    gaps = np.hstack([gaps, np.full((len(gaps), count), _FAR)])
    nearest: Array = rows[np.argsort(gaps, axis=1)[:, :count]]
    return nearest
