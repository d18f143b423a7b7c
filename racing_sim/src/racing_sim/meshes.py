"""Textured triangle meshes, cut finely enough that a lens can bend their straight edges."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass
from typing import Sequence

import numpy as np

from racing_common.geometry import Array, norm

_CYLINDER_SIDES = 12


class Texture(enum.IntEnum):
    """The layers of a scene's texture array."""

    FLOOR = 0
    WALL = 1
    CEILING = 2
    GATE = 3
    POSTER = 4
    PLAIN = 5


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles that are anticlockwise when seen from outside."""

    positions: Array  # m, (n, 3)
    normals: Array  # (n, 3)
    texture: Array  # (n, 3): u, v and the `Texture`
    colours: Array  # (n, 3), from 0 to 1; they multiply the texture
    triangles: Array  # (m, 3) indices

    def placed(self, position: Array, rotation: Array) -> Mesh:
        """This mesh turned by a matrix, then shifted."""
        positions, normals = self.positions @ rotation.T + position, self.normals @ rotation.T
        return Mesh(positions, normals, self.texture, self.colours, self.triangles)


@dataclass(frozen=True)
class Finish:
    """How a surface looks, and how finely it is cut."""

    texture: Texture = Texture.PLAIN
    colour: tuple[float, ...] = (1.0, 1.0, 1.0)
    cell: float = 1.0  # m, the longest side of a triangle's grid cell
    tile: tuple[float, float] | None = None  # m that the texture covers; None fits it to each face


def joined(meshes: Sequence[Mesh]) -> Mesh:
    """Several meshes as one, in the same order."""
    firsts = np.cumsum([0, *(len(mesh.positions) for mesh in meshes)])
    return Mesh(
        np.vstack([mesh.positions for mesh in meshes]),
        np.vstack([mesh.normals for mesh in meshes]),
        np.vstack([mesh.texture for mesh in meshes]),
        np.vstack([mesh.colours for mesh in meshes]),
        np.vstack([mesh.triangles + first for mesh, first in zip(meshes, firsts)]),
    )


def panel(corner: Array, right: Array, up: Array, finish: Finish) -> Mesh:
    """A rectangle from its lower left corner and its two sides, as seen from the front."""
    width, height = norm(right), norm(up)
    columns, rows = (math.ceil(side / finish.cell) + 1 for side in (width, height))
    row, column = np.divmod(np.arange(rows * columns), columns)
    u, v = column / (columns - 1), row / (rows - 1)
    tile_width, tile_height = finish.tile or (width, height)
    layer = np.full(len(u), finish.texture)
    cells = np.flatnonzero((row < rows - 1) & (column < columns - 1))
    (a, b, c), (x, y, z) = (right / width).tolist(), (up / height).tolist()
    return Mesh(
        corner + u[:, None] * right + v[:, None] * up,
        np.full((len(u), 3), (b * z - c * y, c * x - a * z, a * y - b * x)),
        np.array([u * width / tile_width, 1 - v * height / tile_height, layer]).T,
        np.full((len(u), 3), finish.colour),
        (cells[:, None] + [0, 1, columns + 1, 0, columns + 1, columns]).reshape(-1, 3),
    )


def box(centre: Array, half_extents: Array, finish: Finish) -> Mesh:
    """A box along the axes."""
    x, y, z = np.diag(half_extents)
    faces = ((x, y, z), (-x, -y, z), (y, -x, z), (-y, x, z), (z, x, y), (-z, -x, y))
    return joined(
        [panel(centre + out - right - up, 2 * right, 2 * up, finish) for out, right, up in faces]
    )


def cylinder(foot: Array, radius: float, height: float, finish: Finish) -> Mesh:
    """An upright cylinder with a lid."""
    angles = np.linspace(0, 2 * math.pi, _CYLINDER_SIDES + 1)
    rim = foot + radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    up = np.array([0.0, 0.0, height])
    sides = [panel(start, end - start, up, finish) for start, end in zip(rim, rim[1:])]
    fan = np.arange(1, _CYLINDER_SIDES - 1)
    lid = Mesh(
        rim + up,
        np.full(rim.shape, up / height),
        np.full(rim.shape, (0.0, 0.0, finish.texture)),
        np.full(rim.shape, finish.colour),
        np.column_stack([0 * fan, fan, fan + 1]),
    )
    return joined([*sides, lid])
