"""The map and the plan as rviz markers, in the odometry frame."""

from __future__ import annotations

from typing import Any, Iterator

import numpy as np
from geometry_msgs.msg import Point, Quaternion, Vector3
from scipy.spatial.transform import Rotation
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from racing_common.anchor import Anchor, start_pose
from racing_common.geometry import UP, Array
from racing_common.messages.conversions import header
from racing_common.mission import Mission
from racing_common.signals import GateMap, Reference
from racing_common.track import Track
from racing_replay.overlay import MAPPED, NEXT, WHITE, Colour, frame_labels, next_entry

SIGMAS = 2  # of the ellipsoid round each gate's centre
_GREY, _YELLOW = (150, 150, 150), (255, 220, 0)
_ROOM = (190, 130, 80)
_FULL_SIZE_LEG = 8.0  # m between gates; on a tighter track, numbers and arrows shrink
_MIN_SCALE = 0.4


def gate_markers(mission: Mission, gate_map: GateMap) -> Iterator[Marker]:
    """The room, the coarse map, each estimate with its number and covariance, the next gate."""
    track = mission.track.with_frames(gate_map.poses)
    scale = min(max(track.length / len(track.gates) / _FULL_SIZE_LEG, _MIN_SCALE), 1.0)
    yield from _room(track, Anchor.between(start_pose(track), gate_map.start_pose))
    yield _lines("coarse map", Marker.LINE_LIST, _outlines(mission.track), 0.04, _GREY)
    yield _lines("gates", Marker.LINE_LIST, _outlines(track), 0.12, MAPPED)
    labels = frame_labels(mission.track)
    for index, frame in enumerate(track.frames):
        above = frame.position + UP * (frame.half_height() + 0.7 * scale)
        number = _marker("numbers", Marker.TEXT_VIEW_FACING, (0, 0, 0.9 * scale), WHITE, above)
        ellipsoid = _ellipsoid(frame.position, gate_map.covariances[index, :3, :3])
        number.id, number.text, ellipsoid.id = index, labels[index], index
        yield from (number, ellipsoid)

    entry = next_entry(track, gate_map, mission.passes)
    arrow = _marker("next gate", Marker.ARROW, np.multiply((0.15, 0.5, 0.6), scale).tolist(), NEXT)
    if entry is None:
        arrow.action = Marker.DELETE
    else:
        gate = track.gates[entry]
        arrow.points = _points(gate.aim() + np.outer([-1.5, 1.5], gate.normal) * scale)
    yield arrow


def reference_marker(reference: Reference) -> Marker:
    """The path ahead."""
    return _lines("reference", Marker.LINE_STRIP, reference.positions, 0.06, _YELLOW)


def _room(track: Track, to_odometry: Anchor) -> Iterator[Marker]:
    """The edges of the walls, and the obstacles, which follow the odometry's estimated drift."""
    if track.room is not None:
        feet = np.insert(track.room.walls, 2, 0.0, axis=2)
        tops = feet + UP * track.room.ceiling
        uprights = np.stack([feet[:, 0], tops[:, 0]], axis=1)
        edges = np.vstack([feet, tops, uprights]).reshape(-1, 3)
        yield _lines("room", Marker.LINE_LIST, to_odometry.points(edges), 0.04, _ROOM)
    for index, obstacle in enumerate(track.obstacles):
        centre = to_odometry.points(np.append(obstacle.position, obstacle.height / 2))
        size = (2 * obstacle.radius, 2 * obstacle.radius, obstacle.height)
        marker = _marker("obstacles", Marker.CYLINDER, size, _ROOM, centre)
        marker.id = index
        yield marker


def _outlines(track: Track) -> Array:
    """The two ends of each straight line that draws a frame."""
    return np.vstack([np.repeat(frame.outline(), 2, axis=0)[1:-1] for frame in track.frames])


def _ellipsoid(centre: Array, covariance: Array) -> Marker:
    variances, axes = np.linalg.eigh(covariance)
    diameters = 2 * SIGMAS * np.sqrt(np.maximum(variances, 1e-8))
    marker = _marker("covariance", Marker.SPHERE, diameters.tolist(), MAPPED, centre)
    turn = Rotation.from_matrix(axes * np.linalg.det(axes))  # never a reflection
    marker.pose.orientation, marker.color.a = Quaternion(*turn.as_quat().tolist()), 0.3
    return marker


def _lines(name: str, kind: int, points: Array, width: float, colour: Colour) -> Marker:
    marker = _marker(name, kind, (width, 0, 0), colour)
    marker.points = _points(points)
    return marker


def _marker(name: str, kind: int, scale: Any, colour: Colour, at: Array | None = None) -> Marker:
    marker = Marker(header=header(0.0), ns=name, type=kind, scale=Vector3(*scale))
    marker.color = ColorRGBA(*(level / 255 for level in colour), 1.0)
    marker.pose.orientation.w = 1.0
    if at is not None:
        marker.pose.position = Point(*at.tolist())
    return marker


def _points(points: Array) -> list[Point]:
    return [Point(*point) for point in points.tolist()]
