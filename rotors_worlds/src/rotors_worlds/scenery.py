"""What stands in a Gazebo world, as boxes: the track with its room, and a walled yard around it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Iterator

import numpy as np

from racing_common.geometry import UP, Array, norm
from racing_common.track import Track

CLEARANCE = 12.0  # m from the track to anything else; racing lines swing 6 m wide
_PROP_DEPTH = 3.0  # m, the strip along the walls where props stand
_HEADROOM = 3.0  # m of wall above the highest point of the track
_PANEL = 12.0  # m, the length over which a texture is stretched
_MAX_PANELS = 8  # along a side: each one costs a draw call, and rendering may be in software
_PAD_WIDTH = 1.0  # m
_WALL_THICKNESS = 0.1  # m, of a room

_GATE_MATERIAL = "Gazebo/Orange"
_FLOOR_MATERIAL = "Gazebo/CeilingTiled"
_WALL_MATERIALS = ("Gazebo/Bricks", "Gazebo/PaintedWall")
_PROP_MATERIALS = ("Gazebo/Wood", "Gazebo/WoodPallet", "Gazebo/DarkGrey", "Gazebo/SkyBlue")


@dataclass(frozen=True, eq=False)
class Box:
    """A box, in a material that comes with Gazebo itself."""

    name: str
    centre: Array  # m
    size: Array  # m
    yaw: float  # rad
    material: str
    solid: bool = True
    visible: bool = True
    is_round: bool = False  # the upright cylinder that fills the box
    pitch: float = 0.0  # rad, after the yaw; positive lowers its x axis
    roll: float = 0.0  # rad, after the pitch


def gates(track: Track) -> Iterator[Box]:
    """The parts of each frame, and a pad to stand on if the start is above the floor."""
    for number, frame in enumerate(track.frames, 1):
        for bar, part in enumerate(frame.parts(), 1):
            yield Box(
                f"gate_{number}_bar_{bar}",
                frame.from_gate(part.centre),
                2 * part.halves,
                frame.yaw,
                _GATE_MATERIAL,
                is_round=part.is_round,
                pitch=0.0 - frame.pitch,
                roll=frame.roll + part.roll,
            )
    height = track.start_position[2]
    if height > 0:
        size = np.array([_PAD_WIDTH, _PAD_WIDTH, height])
        yield Box("start_pad", track.start_position - UP * height / 2, size, 0.0, "Gazebo/Grey")


def room(track: Track) -> Iterator[Box]:
    """The track's walls, ceiling and obstacles. The ceiling is invisible, so viewers can see in."""
    if track.room is not None:
        *walls, ceiling = track.room.slabs(_WALL_THICKNESS)
        for number, wall in enumerate(walls, 1):
            yield Box(f"room_wall_{number}", *wall, _WALL_MATERIALS[1])
        yield Box("room_ceiling", *ceiling, _WALL_MATERIALS[1], visible=False)
    for number, obstacle in enumerate(track.obstacles, 1):
        centre = np.append(obstacle.position, obstacle.height / 2)
        size = np.array([2 * obstacle.radius, 2 * obstacle.radius, obstacle.height])
        yield Box(f"obstacle_{number}", centre, size, 0.0, "Gazebo/Grey", is_round=True)


def yard(track: Track) -> Iterator[Box]:
    """Floor tiles, walls and props. The same track always gets the same yard."""
    points = np.vstack(
        [track.start_position, *(g.corners() for g in track.gates), *(g.via for g in track.gates)]
    )
    if track.room is not None:
        points = np.vstack([points, np.insert(track.room.corners, 2, 0.0, axis=1)])
    margin = CLEARANCE + _PROP_DEPTH
    (west, south, _), (east, north, top) = points.min(axis=0) - margin, points.max(axis=0)
    east, north = east + margin, north + margin
    yield from _floor(_panel_edges(west, east), _panel_edges(south, north))

    rng = np.random.default_rng(0)
    corners = np.array([[west, south, 0], [east, south, 0], [east, north, 0], [west, north, 0]])
    for side, (start, end) in enumerate(zip(corners, np.roll(corners, -1, axis=0)), 1):
        yield from _wall(f"wall_{side}", start, end, top + _HEADROOM, rng)


def _panel_edges(start: float, end: float) -> Array:
    return np.linspace(start, end, min(math.ceil((end - start) / _PANEL), _MAX_PANELS) + 1)


def _floor(xs: Array, ys: Array) -> Iterator[Box]:
    size = np.array([xs[1] - xs[0], ys[1] - ys[0], 0.1])
    for column, x in enumerate(xs[:-1], 1):
        for row, y in enumerate(ys[:-1], 1):
            centre = np.array([x, y, -size[2]]) + size / 2
            yield Box(f"floor_{column}_{row}", centre, size, 0.0, _FLOOR_MATERIAL, solid=False)


def _wall(
    name: str, start: Array, end: Array, height: float, rng: np.random.Generator
) -> Iterator[Box]:
    """Panels from ``start`` to ``end``, with a prop to the left of each."""
    along = (end - start) / norm(end - start)
    inward, yaw = np.cross(UP, along), math.atan2(along[1], along[0])
    edges = _panel_edges(0.0, norm(end - start))
    for number, (near, far) in enumerate(zip(edges, edges[1:]), 1):
        centre = start + along * (near + far) / 2 + UP * height / 2
        size = np.array([far - near, 0.2, height])
        yield Box(f"{name}_panel_{number}", centre, size, yaw, _WALL_MATERIALS[number % 2])

        size = rng.uniform([0.5, 0.5, 1.0], [3.0, _PROP_DEPTH - 0.5, height])
        foot = start + along * rng.uniform(near, far) + inward * _PROP_DEPTH / 2
        material = str(rng.choice(_PROP_MATERIALS))
        yield Box(f"{name}_prop_{number}", foot + UP * size[2] / 2, size, yaw, material)
