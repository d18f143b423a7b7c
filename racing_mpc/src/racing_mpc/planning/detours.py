"""The shortest path between two points that avoids gates, walls and obstacles."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from racing_common.gate import POLE_RADIUS
from racing_common.geometry import Array, norm, yaw_rotation
from racing_common.track import Gate
from racing_mpc.planning.course import Course, slab_distance
from racing_mpc.planning.room_geometry import RoomGeometry

_SEARCH_RADIUS = 3.0  # m from the straight line within which frames may shape a detour
_CORNER_GAP = 0.15  # m between a frame's box and the points of a detour round it
_WIDE_GAP = 0.9  # m, of a second ring of such points
_MAX_SIGMA = 1.0  # m by which a box grows with its gate's sigma
_SAMPLE_STEP = 0.15  # m along a line that is checked against the frames themselves
_SLACK = 0.9  # share of the clearance at its ends that such a line must keep
_DEPTH = 100.0  # m by which the boxes of walls and obstacles reach under the floor
_CLIMB_COST = 1.3  # relative to horizontal distance, since the camera sees little below it


def detour(start: Array, end: Array, course: Course, clearance: float, lowest: float) -> Array:
    """The points (n, 3) to pass in between, often none; no lower than ``lowest``."""
    gaps = course.frame_gaps(start[None], end[None])[0]
    near = np.flatnonzero(gaps < _SEARCH_RADIUS)
    room = course.room
    free = math.inf if room.is_empty else room.along(start, end).min()
    if gaps.min() > 2 * clearance + _MAX_SIGMA and free > clearance:
        return np.zeros((0, 3))
    frames = [course.frame(index) for index in near]
    margins = clearance + np.minimum(course.frame_sigmas[near], _MAX_SIGMA)
    for slot in np.flatnonzero(course.is_flag[near]):
        margins[slot] = course.berth(near[slot]) - POLE_RADIUS
    points = _way_out(start, frames, clearance)
    outside = points[-1] if points else start
    solids = [_frame_solid(frame, margin) for frame, margin in zip(frames, margins)]
    solids += _fixed_solids(room, start, end, clearance)
    if not solids:
        return np.zeros((0, 3))
    boxes = _Boxes(solids, np.array([outside, end]), clearance)
    is_blocked = boxes.blocks(outside, end)
    is_free = free >= _SLACK * min(clearance, room.distance(np.array([start, end])).min())
    if (points or is_blocked) and is_free and _is_clear(start, end, frames, margins):
        return np.zeros((0, 3))
    if is_blocked:
        # With no way round, the straight line may still lead through an opening.
        way = _way_round(outside, end, boxes, (lowest, room.ceiling - clearance))
        points = points + way if way else []
    return np.reshape(points, (-1, 3))


class _Solid(NamedTuple):
    centre: Array
    rotation: Array
    halves: Array  # m, its extent from the centre along its own axes
    margin: float  # m


def _frame_solid(frame: Gate, margin: float) -> _Solid:
    depth = POLE_RADIUS if frame.is_flag else 0.0
    halves = np.append(depth, np.add(frame.size, 2 * frame.frame_width) / 2)
    return _Solid(frame.position, frame.rotation, halves, margin)


def _fixed_solids(room: RoomGeometry, start: Array, end: Array, gap: float) -> list[_Solid]:
    """The walls and the obstacles that may shape a way between two points."""
    solids = []
    for first, second in room.walls:
        x, y = second - first
        halves = np.array([math.hypot(x, y) / 2, 0.0, _DEPTH + room.ceiling])
        centre = np.append((first + second) / 2, 0.0)
        solids.append(_Solid(centre, yaw_rotation(math.atan2(y, x)), halves, gap))
    turn = yaw_rotation(math.atan2(end[1] - start[1], end[0] - start[0]))
    for obstacle in room.obstacles:
        if obstacle.distance(start) + obstacle.distance(end) < norm(end - start) + _SEARCH_RADIUS:
            centre = np.append(obstacle.position, obstacle.height - _DEPTH)
            solids.append(_Solid(centre, turn, np.array([obstacle.radius] * 2 + [_DEPTH]), gap))
    return solids


def _is_clear(start: Array, end: Array, frames: list[Gate], margins: Array) -> bool:
    """Whether a line is no nearer to a frame than its ends are, as between two gates in a row."""
    line = np.linspace(start, end, int(norm(end - start) / _SAMPLE_STEP) + 2)
    for frame, margin in zip(frames, margins):
        distances = frame.clearance(line)
        if distances.min() < _SLACK * min(distances[0], distances[-1], margin / _SLACK):
            return False
        if not frame.is_flag and (frame.is_passed(start, end) or frame.is_passed(end, start)):
            return False
    return True


def _way_round(start: Array, end: Array, boxes: _Boxes, span: tuple[float, float]) -> list[Array]:
    """Searches a visibility graph within a span of heights: a sparse one, then a denser one."""
    for heights, gaps in (
        ([(start[2] + end[2]) / 2], [_CORNER_GAP]),
        ([start[2], end[2]], [_CORNER_GAP, _WIDE_GAP]),
    ):
        exits = [boxes.exits(point) for point in (start, end)]
        rings = [boxes.corners(height, gap) for height in heights for gap in gaps]
        corners = np.vstack([*exits, *rings])
        nodes = np.vstack(
            [start, end, corners[(span[0] <= corners[:, 2]) & (corners[:, 2] <= span[1])]]
        )
        lengths = np.linalg.norm((nodes[:, None] - nodes) * (1, 1, _CLIMB_COST), axis=2)
        lengths[boxes.blocks(nodes[:, None], nodes)] = np.inf
        path = _shortest_path(lengths)
        if path:
            return list(nodes[path])
    return []


def _way_out(start: Array, frames: list[Gate], clearance: float) -> list[Array]:
    """From inside an opening, the way leads along its axis until another frame comes nearer."""
    for frame in frames:
        if not frame.is_flag and frame.is_in_opening(start, clearance):
            depth = frame.to_gate(start)[0]
            depths = np.linspace(depth, np.copysign(clearance + _CORNER_GAP, depth), 10)
            points = frame.position + depths[:, None] * frame.normal
            gaps = np.min([slab_distance(other, points) for other in frames], axis=0)
            best = int(np.append(np.diff(gaps) < 0, True).argmax())
            return [points[best]] if best else []
    return []


class _Boxes:
    """Solids with their margins, thinned where a margin would contain an end of the way."""

    def __init__(self, solids: list[_Solid], ends: Array, clearance: float) -> None:
        self._centres, self._rotations, bare, margins = map(np.array, zip(*solids))
        spare = np.abs(self._local(ends)) - bare - 0.02
        # Shrink a margin only along the axis on which that end is furthest from the solid.
        spare = np.where(spare == spare.max(axis=2, keepdims=True), spare, np.inf).min(axis=0)
        self._halves = bare + np.clip(spare, 0.0, margins[:, None])
        self._corner_halves = np.maximum(self._halves, bare + clearance)

    def blocks(self, starts: Array, ends: Array) -> Array:
        """Whether each line meets any box, by the slab test."""
        origins = self._local(starts)
        steps = self._local(ends) - origins
        steps[np.abs(steps) < 1e-9] = 1e-9
        near, far = (-self._halves - origins) / steps, (self._halves - origins) / steps
        enters = np.maximum(np.minimum(near, far).max(axis=-1), 0.0)
        leaves = np.minimum(np.maximum(near, far).min(axis=-1), 1.0)
        blocked: Array = (enters < leaves).any(axis=-1)
        return blocked

    def corners(self, height: float, gap: float) -> Array:
        """Round each box: its upright edges at ``height``, and the middles of its top edges.

        A tilted box has the middles of its bottom edges too, as any edge may be the way round.
        """
        points = []
        boxes = zip(self._centres, self._rotations, self._corner_halves + gap)
        for centre, rotation, (x, y, z) in boxes:
            is_upright = rotation[2, 2] == 1
            level = np.clip(height - centre[2], -z, z) if is_upright else 0.0
            local = [[x, y, level], [x, -y, level], [-x, y, level], [-x, -y, level]]
            local += [
                [face, 0, end] for end in ((z,) if is_upright else (z, -z)) for face in (x, -x)
            ]
            points.append(centre + np.array(local) @ rotation.T)
        return np.vstack(points)

    def exits(self, point: Array) -> Array:
        """For a point in a slot between boxes: the ends of the slot, to each side and above."""
        points = [np.zeros((0, 3))]
        boxes = zip(self._local(point), self._centres, self._rotations, self._corner_halves)
        for local, centre, rotation, halves in boxes:
            if (np.abs(local) < halves + _WIDE_GAP).all():
                x, y, z = local
                _, side, top = halves + _CORNER_GAP
                ends = np.array([[x, side, z], [x, -side, z], [x, y, top]])
                points.append(centre + ends @ rotation.T)
        return np.vstack(points)

    def _local(self, points: Array) -> Array:
        offsets = points[..., None, :] - self._centres
        local: Array = (offsets[..., None, :] @ self._rotations)[..., 0, :]
        return local


def _shortest_path(lengths: Array) -> list[int]:
    """The nodes between node 0 and node 1 (Bellman-Ford); none if there is no way."""
    np.fill_diagonal(lengths, np.inf)
    costs = np.full(len(lengths), np.inf)
    costs[1] = 0.0
    following = np.ones(len(lengths), int)
    while True:
        options = lengths + costs
        better = options.min(axis=1) < costs - 1e-6
        if not better.any():
            break
        costs[better], following[better] = (
            options.min(axis=1)[better],
            options.argmin(axis=1)[better],
        )
    path = [int(following[0])]
    while path[-1] != 1:
        path.append(int(following[path[-1]]))
    return path[:-1]
