"""From passes in order to the entries of a track: laps, repeated gates and ``via`` points."""

from __future__ import annotations

import math
from typing import Sequence

import numpy as np

from racing_common.geometry import Array, norm, wrap_angle
from racing_common.track import Gate
from racing_replay.demonstration.survey import Pass, reversed_gate

_VIA_TOLERANCE = 1.8  # m by which the path may leave the straight lines without a via point
_APPROACH = 1.5  # m before and behind a gate from which those lines run


def entries(passes: Sequence[Pass]) -> list[Gate]:
    """One track entry per pass. Passes through the same frame share its first pose."""
    gates: list[Gate] = []
    for number, each in enumerate(passes):
        gate = each.gate
        for earlier in reversed(range(number)):
            if _same_frame(passes[earlier], each):
                is_same_way = gates[earlier].normal.dot(gate.normal) > 0
                gate = gates[earlier] if is_same_way else reversed_gate(gates[earlier])
                break
        gates.append(gate)
    return gates


def lap_length(gates: Sequence[Gate]) -> int | None:
    """The entries in a lap, if the demonstration began a second. Later laps may skip gates."""
    for length in range(2, len(gates)):
        lap, rest = gates[:length], gates[length:]
        again = all(any(_same_entry(gate, other) for other in lap) for gate in rest)
        if (
            again
            and _same_entry(rest[0], lap[0])
            and (len(rest) < 2 or _same_entry(rest[1], lap[1]))
        ):
            return length
    return None


def via_points(path: Array, after: Gate | None, before: Gate) -> Array:
    """The corners of a detour between two gates, by Ramer-Douglas-Peucker."""
    start = path[0] if after is None else after.position + _APPROACH * after.normal
    return np.reshape(_corners(start, path, before.position - _APPROACH * before.normal), (-1, 3))


def _corners(start: Array, path: Array, end: Array) -> list[Array]:
    if len(path) == 0:
        return []
    line = end - start
    shares = np.clip((path - start) @ line / max(line.dot(line), 1e-9), 0.0, 1.0)
    distances = np.linalg.norm(path - start - shares[:, None] * line, axis=1)
    furthest = int(distances.argmax())
    if distances[furthest] < _VIA_TOLERANCE:
        return []
    corner = path[furthest]
    return [
        *_corners(start, path[:furthest], corner),
        corner,
        *_corners(corner, path[furthest + 1 :], end),
    ]


def _same_frame(first: Pass, second: Pass) -> bool:
    """Gates that were seen in one image are two. Others are compared by pose."""
    if first.sightings & second.sightings:
        return first.gate.position is second.gate.position
    one, other = first.gate, second.gate
    if one.is_flag or other.is_flag:
        return one is other
    offset = one.position - other.position
    together = norm(offset[:2]) < 1.5 * one.size[0] and abs(offset[2]) < 0.7 * one.size[1]
    side_by_side = abs(one.to_gate(other.position)[1]) > one.size[0]
    parallel = abs(wrap_angle(one.yaw - other.yaw, math.pi)) < math.radians(35)
    return bool(together and parallel and not side_by_side)


def _same_entry(one: Gate, other: Gate) -> bool:
    return bool(np.array_equal(one.position, other.position) and one.normal.dot(other.normal) > 0)
