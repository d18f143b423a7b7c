"""The geometry of one entry of a track: a gate at any tilt, a hoop or a flag."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from racing_common.arguments import as_number, as_points, as_size, as_vector, wrong
from racing_common.geometry import Array, quaternion_from_euler, rotation_matrix, yaw_rotation

FRAME_DEPTH = 0.05  # m, of a frame along the direction of flight
POLE_RADIUS = 0.05  # m, of a flag
FLAG_REACH = 5.0  # m from its pole within which a flag is passed
FLAG_HEADROOM = 3.0  # m above its top, likewise
_HOOP_SIDES = 32  # of the polygon that stands for a hoop; it strays by 0.5% of the radius
_NO_POINTS = np.zeros((0, 3))


class Shape(enum.Enum):
    """What stands at an entry."""

    RECTANGLE = "rectangle"
    ROUND = "round"  # a hoop
    FLAG = "flag"  # a pole, which is passed on one side


class Side(enum.IntEnum):
    """Where the vehicle passes a flag's pole, as the sign of y in the flag's frame."""

    LEFT = 1
    RIGHT = -1


class Part(NamedTuple):
    """A box of a frame's material, in the gate's frame."""

    centre: Array  # m
    halves: Array  # m, its extent from the centre along its own axes
    roll: float = 0.0  # rad, of those axes about the gate's x
    is_round: bool = False  # the cylinder along z that fills the box

    @property
    def rotation(self) -> Array:
        """The matrix that turns the part's vectors into the gate's frame."""
        return rotation_matrix(quaternion_from_euler(roll=self.roll))


@dataclass(frozen=True, eq=False)
class Gate:
    """One entry of a track. Its axes are Rz(yaw) Ry(-pitch) Rx(roll), with x the way of flight.

    The *opening* is what must be crossed, and the *frame* is what must not be touched. A flag's
    frame is its pole, and its opening is the air to one side of that.
    """

    position: Array  # m, the centre of the opening, or of a flag's pole
    yaw: float  # rad, the direction of flight
    size: tuple[float, float]  # m, the width and height of the opening, or of a flag's pole
    frame_width: float = 0.15  # m
    via: Array = field(default_factory=_NO_POINTS.copy)  # m, points on the way to it
    pitch: float = 0.0  # rad by which the direction of flight climbs; -π/2 is a dive gate
    roll: float = 0.0  # rad, about the direction of flight
    shape: Shape = Shape.RECTANGLE
    side: Side = Side.LEFT  # of a flag

    def __post_init__(self) -> None:
        vars(self).update(
            position=as_vector(self.position, "a gate's position", 3),
            yaw=as_number(self.yaw, "a gate's yaw"),
            size=as_size(self.size, "a gate's size"),
            frame_width=as_number(self.frame_width, "a gate's frame_width", 0.0),
            via=as_points(self.via, "a gate's via"),
            pitch=as_number(self.pitch, "a gate's pitch"),
            roll=as_number(self.roll, "a gate's roll"),
        )
        if not (isinstance(self.shape, Shape) and isinstance(self.side, Side)):
            raise wrong("a gate's shape and side", "a Shape and a Side", (self.shape, self.side))
        if self.shape is Shape.ROUND and self.size[0] != self.size[1]:
            raise wrong("a hoop's size", "its diameter twice", self.size)

    def moved_to(self, position: Array, yaw: float) -> Gate:
        """This entry at an estimated pose. It is quick, and raises nothing in flight."""
        moved = object.__new__(Gate)
        kept = {name: getattr(self, name) for name in self.__dataclass_fields__}
        vars(moved).update(kept, position=position, yaw=yaw)
        return moved

    @classmethod
    def flag(
        cls, foot: Array, height: float, yaw: float, side: Side, via: Array = _NO_POINTS
    ) -> Gate:
        """A pole that stands on the floor at ``foot`` (x, y)."""
        height = as_number(height, "a flag's height")
        position = np.append(as_vector(foot, "a flag's foot", 2), height / 2)
        size = 2 * POLE_RADIUS, height
        return cls(position, yaw, size, 0.0, via, shape=Shape.FLAG, side=side)

    @property
    def is_flag(self) -> bool:
        """Whether it is passed beside a pole, and not through a frame."""
        return self.shape is Shape.FLAG

    @property
    def is_upright(self) -> bool:
        """Whether it has neither pitch nor roll."""
        return self.pitch == 0 and self.roll == 0

    @property
    def is_detectable(self) -> bool:
        """Whether a camera can measure it. The detectors look for four corners."""
        return self.shape is Shape.RECTANGLE

    @property
    def quaternion(self) -> Array:
        """`rotation` as (w, x, y, z)."""
        return quaternion_from_euler(self.roll, -self.pitch, self.yaw)

    @cached_property
    def rotation(self) -> Array:
        """The matrix that turns gate vectors into the track's frame."""
        return yaw_rotation(self.yaw) if self.is_upright else rotation_matrix(self.quaternion)

    @property
    def normal(self) -> Array:
        """The direction of flight."""
        return self.rotation[:, 0]

    @property
    def radius(self) -> float:
        """The distance from `position` to the furthest part of the frame, in metres."""
        width, height = (side + 2 * self.frame_width for side in self.size)
        return (width if self.shape is Shape.ROUND else math.hypot(width, height)) / 2

    def half_height(self, margin: float = 0.0) -> float:
        """How far `outline`, widened by ``margin``, reaches above and below `position`."""
        _, y, z = np.abs(self.rotation[2]).tolist()
        y, z = y * (self.size[0] / 2 + margin), z * (self.size[1] / 2 + margin)
        return math.hypot(y, z) if self.shape is Shape.ROUND else float(y + z)

    @cached_property
    def is_on_floor(self) -> bool:
        """Whether the frame reaches the floor at z = 0, which then hides some of it."""
        return bool(self.position[2] <= self.half_height(self.frame_width))

    def to_gate(self, points: Array) -> Array:
        """Points (..., 3) of the track's frame, in this gate's."""
        local: Array = (points - self.position) @ self.rotation
        return local

    def from_gate(self, points_gate: Array) -> Array:
        """Points (..., 3) of this gate's frame, in the track's."""
        points: Array = points_gate @ self.rotation.T + self.position
        return points

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """The least and the greatest y, and then z, of the opening in the gate's frame."""
        y, z = self.size[0] / 2, self.size[1] / 2
        if not self.is_flag:
            return -y, y, -z, z
        far = FLAG_REACH * self.side
        return min(far, 0.0), max(far, 0.0), -z, z + FLAG_HEADROOM

    def aim(self, berth: float = 1.0) -> Array:
        """A point to fly through: the opening's centre, or ``berth`` metres beside a pole."""
        if not self.is_flag:
            return self.position
        return self.from_gate(np.array([0.0, self.side * berth, 0.0]))

    def corners(self, margin: float = 0.0) -> Array:
        """The corners of `size`, widened by ``margin``, as on approach: top left, clockwise."""
        y, z = self.size[0] / 2 + margin, self.size[1] / 2 + margin
        return self.from_gate(np.array([[0, y, z], [0, -y, z], [0, -y, -z], [0, y, -z]]))

    def outline(self, margin: float = 0.0) -> Array:
        """A closed line (n, 3) round the opening or a pole, widened by ``margin``."""
        if self.shape is not Shape.ROUND:
            return self.corners(margin)[[0, 1, 2, 3, 0]]
        angles = np.linspace(0, 2 * math.pi, _HOOP_SIDES + 1)
        circle = np.column_stack([0 * angles, np.cos(angles), np.sin(angles)])
        return self.from_gate(circle * (self.size[0] / 2 + margin))

    def opening(self, count: int = 9) -> Array:
        """A grid of ``count`` by ``count`` points that covers the opening, edges included."""
        right, left, bottom, top = self.bounds
        y, z = np.meshgrid(np.linspace(right, left, count), np.linspace(bottom, top, count))
        grid = np.column_stack([np.zeros(y.size), y.ravel(), z.ravel()])
        if self.shape is Shape.ROUND:  # each square ring of the grid becomes a circle
            grid *= (np.abs(grid).max(axis=1) / np.maximum(np.hypot(y, z).ravel(), 1e-12))[:, None]
        return self.from_gate(grid)

    def parts(self) -> list[Part]:
        """The frame as solids, for a simulator to build."""
        if self.is_flag:
            halves = np.array([POLE_RADIUS, POLE_RADIUS, self.size[1] / 2])
            return [Part(np.zeros(3), halves, is_round=True)]
        half_bar, half_depth = self.frame_width / 2, FRAME_DEPTH / 2
        y, z = self.size[0] / 2 + half_bar, self.size[1] / 2 + half_bar
        if self.shape is Shape.ROUND:
            half_side = (z + half_bar) * math.tan(math.pi / _HOOP_SIDES)
            halves = np.array([half_depth, half_side, half_bar])
            return [
                Part(z * np.array([0.0, -math.sin(roll), math.cos(roll)]), halves, roll)
                for roll in (np.arange(_HOOP_SIDES) * 2 * math.pi / _HOOP_SIDES).tolist()
            ]
        beam = np.array([half_depth, y + half_bar, half_bar])
        post = np.array([half_depth, half_bar, z - half_bar])
        beams = [Part(np.array([0.0, 0.0, end]), beam) for end in (z, -z)]
        return beams + [Part(np.array([0.0, end, 0.0]), post) for end in (y, -y)]

    def bars(self) -> list[tuple[Array, Array]]:
        """A box along the gate's axes round each of `parts`: its centre and half extents."""
        return [(part.centre, np.abs(part.rotation) @ part.halves) for part in self.parts()]

    def clearance(self, points: Array) -> Array:
        """The distance from points (..., 3) to the frame; 0 inside its material."""
        local = self.to_gate(points)
        x, y, z = local[..., 0], local[..., 1], local[..., 2]
        if self.is_flag:  # a pole goes down to the floor, however far its estimate has risen
            along, across = z - self.size[1] / 2, np.hypot(x, y) - POLE_RADIUS
        elif self.shape is Shape.ROUND:
            beyond = np.hypot(y, z) - self.size[0] / 2
            along = np.abs(x) - FRAME_DEPTH / 2
            across = np.maximum(-beyond, beyond - self.frame_width)
        else:
            beyond = np.abs(local[..., 1:]) - np.array(self.size) / 2
            inside = np.maximum(-beyond.max(axis=-1), 0.0)
            outside = np.linalg.norm(np.maximum(beyond - self.frame_width, 0.0), axis=-1)
            along, across = np.abs(x) - FRAME_DEPTH / 2, inside + outside
        distance: Array = np.hypot(np.maximum(along, 0.0), np.maximum(across, 0.0))
        return distance

    def footprint_distance(self, points: Array) -> Array:
        """The horizontal distance from points (..., 3) to the ground under the frame's outline."""
        rim = self.outline(self.frame_width)[:, :2]
        spans, offsets = np.diff(rim, axis=0), points[..., None, :2] - rim[:-1]
        shares = (offsets * spans).sum(axis=-1) / np.maximum(np.square(spans).sum(axis=-1), 1e-12)
        gaps = np.linalg.norm(offsets - np.clip(shares, 0, 1)[..., None] * spans, axis=-1)
        sides = spans[:, 0] * offsets[..., 1] - spans[:, 1] * offsets[..., 0]
        is_under = (sides > 1e-9).all(axis=-1) | (sides < -1e-9).all(axis=-1)
        half_depth = POLE_RADIUS if self.is_flag else FRAME_DEPTH / 2
        distance: Array = np.maximum(gaps.min(axis=-1) - half_depth, 0.0) * ~is_under
        return distance

    def is_in_opening(self, point: Array, depth: float) -> bool:
        """Whether a point lies within the opening's outline, less than ``depth`` from its plane."""
        x, y, z = self.to_gate(point).tolist()
        return abs(x) < depth and self._surrounds(y, z, 0.0)

    def is_passed(self, before: Array, after: Array) -> bool:
        """Whether the step from ``before`` to ``after`` goes forwards through the opening."""
        return self.crossing(before, after) is not None

    def crossing(self, before: Array, after: Array, margin: float = 0.0) -> float | None:
        """The fraction of a step at which it goes forwards through the opening, or None.

        ``margin`` widens the opening on every side.
        """
        x, y, z = self.to_gate(before).tolist()
        if not x < 0.0:
            return None
        x_after, y_after, z_after = self.to_gate(after).tolist()
        if not x_after >= 0.0:
            return None
        share: float = x / (x - x_after)
        is_through = self._surrounds(y + share * (y_after - y), z + share * (z_after - z), margin)
        return share if is_through else None

    def _surrounds(self, y: float, z: float, margin: float) -> bool:
        right, left, bottom, top = self.bounds
        if self.shape is Shape.ROUND:
            return math.hypot(y, z) < left + margin
        is_high_enough = self.is_flag or bottom - margin < z
        return right - margin < y < left + margin and is_high_enough and z < top + margin
