"""The place round a track, as meshes: its gates, room and obstacles, and seeded clutter."""

from __future__ import annotations

import colorsys
import math
from dataclasses import dataclass, replace

import numpy as np

from racing_common.geometry import UP, Array, norm, yaw_rotation
from racing_common.room import Obstacle, Room
from racing_common.track import Gate, Shape, Track
from racing_sim import scenery, textures
from racing_sim.meshes import Finish, Mesh, Texture, box, cylinder, joined, panel

_AMBIENT, _DIFFUSE = 0.55, 0.5  # shares of a surface's colour
_GATE_CELL = 0.25  # m; a fisheye bends a piece this long by under 0.4 px at 1.5 m
_WALL_CELL = 0.7  # m
_MAX_WALL_CELLS = 2000  # a larger room is cut more coarsely
_PRINT_LENGTH = 1.2  # m of a gate's bar that the texture covers
_LEG_WIDTH = 0.04  # m, of a gate's stand
_NEAR_CLUTTER = 24  # objects near an open track, at a density of 1
_CLUTTER_DISTANCES = (3.5, 9.0)  # m from the lines between gates, as clutter has no collisions
_POSTER_SPACING = 3.0  # m of a room's walls for each poster, at a density of 1
_MAX_POSTERS = 100
_STANDOFF = 0.03  # m between a poster and its wall


@dataclass(frozen=True, eq=False)
class Venue:
    """A mesh inside a box, whose faces are the floor, the ceiling and the far walls."""

    mesh: Mesh  # with the light already in its colours
    frame_of_vertex: Array  # which of the track's frames each vertex moves with; -1 for none
    bounds: Array  # m, the box's lowest and highest corner
    textures: Array  # (len(Texture), size, size, 3)


def build_venue(world: Track, density: float, rng: np.random.Generator) -> Venue:
    """With a ``density`` of 0, gates are plain and bright, and clutter stands far away."""
    layers = np.full((len(Texture), textures.SIZE, textures.SIZE, 3), 255, np.uint8)
    layers[Texture.FLOOR], layers[Texture.WALL] = textures.floor(rng), textures.wall(rng)
    layers[Texture.CEILING] = textures.ceiling(rng) if density else textures.muted_colour(rng)
    layers[Texture.POSTER] = textures.poster(rng)
    least = (0.3, 0.45) if density else (0.7, 0.75)  # saturation and value of the gates' paint
    paint = 255 * np.array(colorsys.hsv_to_rgb(rng.uniform(), *rng.uniform(least, 1.0)))
    layers[Texture.GATE] = textures.gate_print(paint, rng) if density else paint
    light = np.append(rng.uniform(-1, 1, 2), 1.0)

    gates = [_gate(frame, has_stand=density > 0) for frame in world.frames]
    fixed = [_obstacle(obstacle, rng) for obstacle in world.obstacles]
    if world.room is None:
        centre, free = scenery.free_space(world)
        reach, top = free + scenery.CLUTTER_BELT, scenery.WALL_HEIGHT
        low, high = centre - reach, centre + reach
        top = max(top, *(frame.position[2] + frame.size[1] + 3 for frame in world.frames))
        for position, yaw_deg, half_extents, colour in scenery.far_clutter(centre, free, rng):
            block = box(np.zeros(3), half_extents, Finish(colour=tuple(colour), cell=4.0))
            fixed.append(block.placed(position, yaw_rotation(math.radians(yaw_deg))))
        fixed += _near_clutter(world, round(density * _NEAR_CLUTTER), rng)
    else:
        corners, top = world.room.corners, world.room.ceiling
        low, high = corners.min(axis=0) - 0.5, corners.max(axis=0) + 0.5
        fixed += _walls(world.room, density, rng)

    mesh = joined([*gates, *fixed])
    counts = [len(gate.positions) for gate in gates]
    frame_of_vertex = np.full(len(mesh.positions), -1)
    frame_of_vertex[: sum(counts)] = np.repeat(np.arange(len(gates)), counts)
    shades = _AMBIENT + _DIFFUSE * np.maximum(mesh.normals @ light / norm(light), 0)
    if not density:
        shades[frame_of_vertex >= 0] += scenery.GATE_GLOW
    lit = replace(mesh, colours=mesh.colours * shades[:, None])
    return Venue(lit, frame_of_vertex, np.array([[*low, 0.0], [*high, top]]), layers)


def _gate(gate: Gate, has_stand: bool) -> Mesh:
    finish, parts = Finish(Texture.GATE, cell=_GATE_CELL), []
    for part in gate.parts():
        if part.is_round:
            radius, _, half_height = part.halves
            parts.append(cylinder(part.centre - UP * half_height, radius, 2 * half_height, finish))
            continue
        bar = box(np.zeros(3), part.halves, finish)
        # The print runs along each bar, and one of its eight strips covers the bar's width.
        is_beam = abs((part.centre @ part.rotation)[1]) < 1e-9
        along, across, sign = (1, 2, -1) if is_beam else (2, 1, 1)
        run = bar.positions[:, along] - part.roll * norm(part.centre)
        bar.texture[:, 0] = sign * run / _PRINT_LENGTH
        bar.texture[:, 1] = (0.5 - bar.positions[:, across] / gate.frame_width) / 8
        parts.append(bar.placed(part.centre, part.rotation))
    underside = gate.size[1] / 2 + gate.frame_width
    leg = gate.position[2] - underside
    if has_stand and gate.is_upright and leg > _LEG_WIDTH:
        steel, half = Finish(colour=(0.25, 0.25, 0.27)), _LEG_WIDTH / 2
        spread = (gate.size[0] + gate.frame_width) / 2
        for y in (0.0,) if gate.shape is Shape.ROUND else (-spread, spread):
            shaft = np.array([[0, y, -underside - leg / 2], [half, half, leg / 2]])
            foot = np.array([[0, y, half - gate.position[2]], [0.4, half, half]])
            parts += [box(centre, half_extents, steel) for centre, half_extents in (shaft, foot)]
    mesh = joined(parts).placed(gate.position, gate.rotation)
    # The floor is a backdrop that hides nothing, so what reaches under it is cut off here.
    return replace(mesh, positions=np.maximum(mesh.positions, (-np.inf, -np.inf, 0.0)))


def _obstacle(obstacle: Obstacle, rng: np.random.Generator) -> Mesh:
    finish = _plain(rng, max(_WALL_CELL, obstacle.height / 10, obstacle.radius / 10))
    return cylinder(np.append(obstacle.position, 0), obstacle.radius, obstacle.height, finish)


def _walls(room: Room, density: float, rng: np.random.Generator) -> list[Mesh]:
    """The room's walls, with framed posters on them."""
    lengths = np.linalg.norm(room.walls[:, 1] - room.walls[:, 0], axis=1)
    cell = max(_WALL_CELL, math.sqrt(lengths.sum() * room.ceiling / _MAX_WALL_CELLS))
    cell = max(cell, lengths.sum() / _MAX_WALL_CELLS)
    plaster = Finish(Texture.WALL, cell=cell, tile=(7.0, room.ceiling))
    posters_per_metre = min(density / _POSTER_SPACING, _MAX_POSTERS / lengths.sum())
    meshes = []
    for (end, start), length in zip(room.walls, lengths):  # left to right, seen from inside
        corner, right = np.append(start, 0), np.append(end - start, 0) / length
        meshes.append(panel(corner, right * length, UP * room.ceiling, plaster))
        for index in range(rng.poisson(length * posters_per_metre)):
            space = np.array([length, min(room.ceiling, 4.0)])
            width, height = size = np.minimum(rng.uniform(0.6, 1.8, 2), space)
            along, up = rng.uniform(0, space - size)
            standoff = np.cross(right, UP) * _STANDOFF * (1 + index % 3)
            at = corner + right * along + UP * up + standoff
            meshes.append(panel(at, right * width, UP * height, _poster(rng)))
    return meshes


def _near_clutter(world: Track, count: int, rng: np.random.Generator) -> list[Mesh]:
    """Crates, poles and framed boards beside the course."""
    stops = [world.start_position]
    for gate in world.gates + (world.gates[:1] if world.closed else ()):
        stops += [*gate.via, gate.position]
    course = np.linspace(stops[:-1], stops[1:], 12).reshape(-1, 3) * (1, 1, 0)
    nearest, furthest = _CLUTTER_DISTANCES
    meshes: list[Mesh] = []
    for near in rng.choice(course, 20 * count):
        place = near + np.append(rng.uniform(-furthest, furthest, 2), 0)
        if len(meshes) < count and np.linalg.norm(course - place, axis=1).min() > nearest:
            prop = _prop(len(meshes) % 4, rng)
            meshes.append(prop.placed(place, yaw_rotation(rng.uniform(0, 2 * math.pi))))
    return meshes


def _prop(kind: int, rng: np.random.Generator) -> Mesh:
    if kind == 0:  # a crate
        half_extents = rng.uniform(0.3, 0.8, 3)
        return box(UP * half_extents[2], half_extents, _plain(rng, 1.6))
    if kind == 1:  # a pole
        half_extents = rng.uniform([0.04, 0.04, 1.2], [0.15, 0.15, 2.5])
        return box(UP * half_extents[2], half_extents, _plain(rng, 1.6))
    half_extents, leg = rng.uniform([0.03, 0.5, 0.5], [0.03, 1.1, 1.1]), rng.uniform(0.1, 1.5)
    board = box(UP * (leg + half_extents[2]), half_extents, _poster(rng))
    return joined([board, box(UP * leg / 2, np.array([0.03, 0.03, leg / 2]), _plain(rng, 1.6))])


def _plain(rng: np.random.Generator, cell: float) -> Finish:
    return Finish(colour=_tint(rng, 0.25), cell=cell)


def _poster(rng: np.random.Generator) -> Finish:
    return Finish(Texture.POSTER, _tint(rng, 0.7), _WALL_CELL)


def _tint(rng: np.random.Generator, least_value: float) -> tuple[float, ...]:
    return colorsys.hsv_to_rgb(rng.uniform(), rng.uniform(0, 0.8), rng.uniform(least_value, 1))
