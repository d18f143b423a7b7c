"""A track: a start, upright gates that are flown in order, and the room around them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from racing_common.geometry import Array, norm, wrap_angle, yaw_rotation
from racing_common.room import Obstacle, Room

FRAME_DEPTH = 0.05  # m, of a frame along the direction of flight
_SAME_PLACE = 1e-3  # m


@dataclass(frozen=True, eq=False)
class Gate:
    """One entry of a track. Its frame has x along the direction of flight and z up."""

    position: Array  # m, the centre of the opening
    yaw: float  # rad, the direction of flight
    size: tuple[float, float]  # m, the opening's width and height
    frame_width: float = 0.15  # m
    via: Array = field(default_factory=lambda: np.zeros((0, 3)))  # m, points on the way to it

    @cached_property
    def rotation(self) -> Array:
        """The matrix that turns gate vectors into the track's frame."""
        return yaw_rotation(self.yaw)

    @property
    def normal(self) -> Array:
        """The direction of flight."""
        return self.rotation[:, 0]

    def to_gate(self, points: Array) -> Array:
        """Points (..., 3) of the track's frame, in this gate's."""
        local: Array = (points - self.position) @ self.rotation
        return local

    def from_gate(self, points_gate: Array) -> Array:
        """Points (..., 3) of this gate's frame, in the track's."""
        points: Array = points_gate @ self.rotation.T + self.position
        return points

    def corners(self) -> Array:
        """The opening's corners as seen on approach: top left, then clockwise."""
        y, z = self.size[0] / 2, self.size[1] / 2
        return self.from_gate(np.array([[0, y, z], [0, -y, z], [0, -y, -z], [0, y, -z]]))

    def opening(self, count: int = 9) -> Array:
        """A grid of ``count`` by ``count`` points that covers the opening, edges included."""
        y, z = np.meshgrid(*(np.linspace(-side / 2, side / 2, count) for side in self.size))
        return self.from_gate(np.column_stack([np.zeros(y.size), y.ravel(), z.ravel()]))

    def bars(self) -> list[tuple[Array, Array]]:
        """The frame as four boxes in the gate's frame, each a centre and its half extents."""
        half_bar, half_depth = self.frame_width / 2, FRAME_DEPTH / 2
        y, z = self.size[0] / 2 + half_bar, self.size[1] / 2 + half_bar
        beam = np.array([half_depth, y + half_bar, half_bar])
        post = np.array([half_depth, half_bar, z - half_bar])
        return [
            (np.array([0.0, 0.0, z]), beam),
            (np.array([0.0, 0.0, -z]), beam),
            (np.array([0.0, y, 0.0]), post),
            (np.array([0.0, -y, 0.0]), post),
        ]

    def clearance(self, points: Array) -> Array:
        """The distance from points (..., 3) to the frame; 0 inside its material."""
        local = np.abs(self.to_gate(points))
        beyond = local[..., 1:] - np.array(self.size) / 2
        inside = np.maximum(-beyond.max(axis=-1), 0.0)
        outside = np.linalg.norm(np.maximum(beyond - self.frame_width, 0.0), axis=-1)
        along = np.maximum(local[..., 0] - FRAME_DEPTH / 2, 0.0)
        distance: Array = np.hypot(along, inside + outside)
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
        return abs(y) < self.size[0] / 2 + margin and abs(z) < self.size[1] / 2 + margin


@dataclass(frozen=True, eq=False)
class Track:
    """Gates in flying order. Two entries at one position are one frame, flown twice."""

    name: str
    closed: bool
    start_position: Array  # m, where z = 0 is the floor
    start_yaw: float  # rad
    gate_size: tuple[float, float]  # m, the opening that perception assumes
    gates: tuple[Gate, ...]
    map_sigma: float | None = None  # m: how far a gate may stand from its place, as one sigma
    room: Room | None = None
    obstacles: tuple[Obstacle, ...] = ()

    @cached_property
    def frame_of(self) -> tuple[int, ...]:
        """For each entry, which of `frames` it goes through."""
        positions = np.array([gate.position for gate in self.gates])
        together = np.linalg.norm(positions[:, None] - positions, axis=2) < _SAME_PLACE
        return tuple(np.unique(together.argmax(axis=1), return_inverse=True)[1].tolist())

    @cached_property
    def frames(self) -> tuple[Gate, ...]:
        """The gates that physically stand there, each as its first entry."""
        first_entries = np.unique(self.frame_of, return_index=True)[1]
        return tuple(self.gates[entry] for entry in first_entries)

    @cached_property
    def frame_radii(self) -> Array:
        """For each of `frames`, the distance from its centre to its outer corners."""
        return np.array([np.hypot(*np.add(f.size, 2 * f.frame_width)) / 2 for f in self.frames])

    @property
    def length(self) -> float:
        """The straight lines from gate to gate, once round, in metres."""
        ends = self.gates[1:] + (self.gates[:1] if self.closed else ())
        return sum(norm(end.position - start.position) for start, end in zip(self.gates, ends))

    def free_distance(self, points: Array) -> Array:
        """The distance from points (..., 3) to the nearest wall, ceiling or obstacle.

        It is negative beyond a surface, and infinite if the track has none. The floor and the
        gates don't count.
        """
        distance = np.full(np.shape(points)[:-1], np.inf)
        if self.room is not None:
            distance = self.room.distance(points)
        for obstacle in self.obstacles:
            distance = np.minimum(distance, obstacle.distance(points))
        return distance

    def passes(self, laps: int) -> int:
        """The gate passes in a race. A lap runs from gate 1 to gate 1; open tracks have one."""
        return laps * len(self.gates) + 1 if self.closed else len(self.gates)

    def entry_at(self, entry: int, poses: Sequence[Array] | Array) -> Gate:
        """One entry, if `frames` stand at ``poses`` (x, y, z, yaw)."""
        gate, frame = self.gates[entry], self.frame_of[entry]
        yaw = wrap_angle(float(poses[frame][3]) + gate.yaw - self.frames[frame].yaw)
        return replace(gate, position=np.array(poses[frame][:3]), yaw=yaw)

    def with_frames(self, poses: Sequence[Array] | Array) -> Track:
        """This track with each of `frames` moved to a pose (x, y, z, yaw)."""
        return replace(self, gates=tuple(self.entry_at(i, poses) for i in range(len(self.gates))))
