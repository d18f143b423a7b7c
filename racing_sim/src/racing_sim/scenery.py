"""The open hall of ideal conditions, as a seeded MuJoCo scene."""

from __future__ import annotations

import colorsys
from typing import Iterator
from xml.etree import ElementTree

import cv2
import numpy as np

from racing_common.geometry import Array
from racing_common.track import Track
from racing_sim.engine import add, add_gate_body
from racing_sim.textures import floor, muted_colour, wall

CLUTTER_BELT = 6.0  # m between the free space and the walls
WALL_HEIGHT = 14.0  # m
GATE_GLOW = 0.25  # share of its colour that a gate emits
_FREE_SPACE = 13.0  # m round the track that hold no clutter, as clutter has no collisions
_CLUTTER_COUNT = 28


def free_space(world: Track) -> tuple[Array, Array]:
    """The centre and the half size of the empty floor round a track."""
    points = np.array([world.start_position, *(gate.position for gate in world.gates)])[:, :2]
    return (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0) / 2 + _FREE_SPACE


def far_clutter(
    centre: Array, free: Array, rng: np.random.Generator
) -> Iterator[tuple[Array, float, Array, Array]]:
    """Boxes and pillars beyond the free space: centre, yaw in degrees, half extents and colour."""
    for index in range(_CLUTTER_COUNT):
        pillar = index % 3 == 0
        size = rng.uniform([0.15, 0.15, 3], [0.4, 0.4, 7]) if pillar else rng.uniform(0.5, 1.8, 3)
        offset, axis = rng.uniform(-free, free), index % 2
        offset[axis] = rng.choice([-1, 1]) * (free[axis] + rng.uniform(2.5, CLUTTER_BELT))
        yield np.append(centre + offset, size[2]), rng.uniform(0, 90), size, muted_colour(rng) / 255


def describe_scene(
    world: Track, rng: np.random.Generator
) -> tuple[ElementTree.Element, dict[str, bytes]]:
    """An MJCF tree, and its textures by file name."""
    root = ElementTree.Element("mujoco")
    assets, scene = add(root, "asset"), add(root, "worldbody")
    textures = {"floor": floor(rng), "wall": wall(rng)}
    for name in textures:
        add(assets, "texture", name=name, type="2d", file=f"{name}.png")
    add(assets, "material", name="floor", texture="floor", texrepeat=(0.2, 0.2), texuniform="true")
    add(assets, "material", name="wall", texture="wall", texrepeat=(4, 1), emission=0.3)
    add(assets, "material", name="ceiling", rgba=(*muted_colour(rng) / 255, 1), emission=0.3)
    add(scene, "light", directional="true", dir=(*rng.uniform(-0.7, 0.7, 2), -1))

    centre, free = free_space(world)
    _add_hall(scene, centre, free + CLUTTER_BELT)
    for position, yaw_deg, size, colour in far_clutter(centre, free, rng):
        pose = {"pos": position, "euler": (0, 0, yaw_deg)}
        add(scene, "geom", type="box", size=size, rgba=(*colour, 1), **pose)

    paint = colorsys.hsv_to_rgb(rng.uniform(), rng.uniform(0.7, 1.0), rng.uniform(0.75, 1.0))
    add(assets, "material", name="gate", rgba=(*paint, 1), emission=GATE_GLOW, specular=0)
    for frame in world.frames:
        add_gate_body(scene, frame, material="gate")
    files = {
        f"{name}.png": cv2.imencode(".png", art)[1].tobytes() for name, art in textures.items()
    }
    return root, files


def _add_hall(scene: ElementTree.Element, centre: Array, half_size: Array) -> None:
    add(scene, "geom", type="plane", pos=(*centre, 0), size=(*half_size, 100), material="floor")
    overhead = {"pos": (*centre, WALL_HEIGHT), "zaxis": (0, 0, -1)}
    add(scene, "geom", type="plane", size=(*half_size, 100), material="ceiling", **overhead)
    for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1)):
        add(
            scene,
            "geom",
            type="plane",
            pos=(*(centre + half_size * (x, y)), WALL_HEIGHT / 2),
            xyaxes=(y, -x, 0, 0, 0, 1),
            size=(half_size[abs(x)], WALL_HEIGHT / 2, 100),
            material="wall",
        )
