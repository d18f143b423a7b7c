"""A track: a start, gates and flags that are flown in order, and the room around them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from racing_common.arguments import as_number, as_size, as_vector, wrong
from racing_common.gate import FRAME_DEPTH, Gate, Shape, Side
from racing_common.geometry import Array, norm, wrap_angle
from racing_common.room import Obstacle, Room

__all__ = ["FRAME_DEPTH", "Gate", "Shape", "Side", "Track"]

_SAME_PLACE = 1e-3  # m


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

    def __post_init__(self) -> None:
        for name, kind in (("gates", Gate), ("obstacles", Obstacle)):
            items = getattr(self, name)
            if not (isinstance(items, Sequence) and all(isinstance(item, kind) for item in items)):
                raise wrong(f"a track's {name}", f"a list of {kind.__name__}", items)
            vars(self)[name] = tuple(items)
        if not isinstance(self.name, str):
            raise wrong("a track's name", "text", self.name)
        if self.closed not in (True, False):
            raise wrong("a track's closed", "True or False", self.closed)
        if not (self.room is None or isinstance(self.room, Room)):
            raise wrong("a track's room", "a Room or None", self.room)
        if self.map_sigma is not None:
            as_number(self.map_sigma, "a track's map_sigma", 0.0)
        vars(self).update(
            closed=bool(self.closed),
            start_position=as_vector(self.start_position, "a track's start_position", 3),
            start_yaw=as_number(self.start_yaw, "a track's start_yaw"),
            gate_size=as_size(self.gate_size, "a track's gate_size"),
        )

    @cached_property
    def frame_of(self) -> tuple[int, ...]:
        """For each entry, which of `frames` it goes through."""
        return _groups([gate.position for gate in self.gates])

    @cached_property
    def frames(self) -> tuple[Gate, ...]:
        """The gates and flags that physically stand there, each as its first entry."""
        first_entries = np.unique(self.frame_of, return_index=True)[1]
        return tuple(self.gates[entry] for entry in first_entries)

    @cached_property
    def structure_of(self) -> tuple[int, ...]:
        """For each of `frames`, its structure: frames with the same x and y move as one."""
        return _groups([frame.position[:2] for frame in self.frames])

    @cached_property
    def structures(self) -> tuple[tuple[int, ...], ...]:
        """For each structure, the indices of its `frames`. A stack has several."""
        members: dict[int, list[int]] = {}
        for frame, structure in enumerate(self.structure_of):
            members.setdefault(structure, []).append(frame)
        return tuple(tuple(frames) for frames in members.values())

    @cached_property
    def frame_radii(self) -> Array:
        """For each of `frames`, the distance from its centre to its outer corners."""
        return np.array([frame.radius for frame in self.frames])

    @cached_property
    def is_flag(self) -> Array:
        """For each of `frames`, whether it is a flag."""
        return np.array([frame.is_flag for frame in self.frames], bool)

    @cached_property
    def top(self) -> float:
        """The height of the highest gate's centre or via point, or of the start."""
        heights = (z for gate in self.gates for z in (gate.position[2], *gate.via[:, 2]))
        return float(max([self.start_position[2], *heights]))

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
        return gate.moved_to(np.array(poses[frame][:3]), yaw)

    def with_frames(self, poses: Sequence[Array] | Array) -> Track:
        """This track with each of `frames` moved to a pose (x, y, z, yaw)."""
        return replace(self, gates=tuple(self.entry_at(i, poses) for i in range(len(self.gates))))


def _groups(places: list[Array]) -> tuple[int, ...]:
    """A number for each place, which it shares with those that coincide with it."""
    if not places:
        return ()
    points = np.array(places)
    together = np.linalg.norm(points[:, None] - points, axis=2) < _SAME_PLACE
    return tuple(np.unique(together.argmax(axis=1), return_inverse=True)[1].tolist())
