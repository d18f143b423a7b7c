"""Finds the moments when a demonstration passed through the gates that were fitted to it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from racing_common.geometry import Array, wrap_angle
from racing_common.track import Gate
from racing_replay.adjustment.fit import Fit
from racing_replay.adjustment.landmarks import usual_size

_PASS_SLACK = 0.3  # m outside the estimated opening that still count as inside
_PASS_DEPTH = 0.4  # m to either side of the plane that a pass must cover, so hovering isn't one
_MIN_SIZE = 0.55  # of the usual width and height; what is smaller is some other frame
_UPRIGHT = math.radians(10)  # a smaller pitch or roll is taken for none


@dataclass(frozen=True, eq=False)
class Pass:
    """One passage through a gate, which faces the way that it was flown."""

    index: int  # into the path
    gate: Gate
    sigma: float  # m, of the gate's position relative to the start
    sightings: frozenset[float] = frozenset()  # their times; none if the gate was not seen


def seen_passes(fit: Fit, path: Array) -> tuple[list[Pass], list[Pass]]:
    """The passes of a path (n, 3) in order; and the gates that it never passed."""
    found, unflown, usual = [], [], usual_size(fit.landmarks)
    for number, landmark in enumerate(fit.landmarks):
        gate = _tidied(landmark.gate)
        if (np.array(gate.size) > _MIN_SIZE * usual).all():
            seen = Pass(0, gate, fit.sigma(number), frozenset(landmark.times.tolist()))
            own = [replace(seen, index=index, gate=way) for index, way in crossings(gate, path)]
            found += own
            unflown += [] if own else [seen]
    # Errors can split one gate into two landmarks; the one that was seen more is kept.
    arcs = arc_lengths(path)
    kept: list[Pass] = []
    for each in sorted(found, key=lambda each: -len(each.sightings)):
        if all(abs(arcs[each.index] - arcs[other.index]) > min(usual) for other in kept):
            kept.append(each)
    return sorted(kept, key=lambda each: each.index), unflown


def crossings(gate: Gate, path: Array) -> list[tuple[int, Gate]]:
    """The index of each pass, and the gate as it faces that pass."""
    local, found = gate.to_gate(path), []
    clear = np.flatnonzero(np.abs(local[:, 0]) > _PASS_DEPTH)
    changes = np.flatnonzero(local[clear[:-1], 0] * local[clear[1:], 0] < 0)
    for before, after in zip(clear[changes], clear[changes + 1]):
        index = int(before + np.abs(local[before : after + 1, 0]).argmin())
        if (np.abs(local[index, 1:]) < np.array(gate.size) / 2 + _PASS_SLACK).all():
            found.append((index, gate if local[after, 0] > 0 else reversed_gate(gate)))
    return found


def reversed_gate(gate: Gate) -> Gate:
    """The same frame, flown the other way."""
    return replace(gate, yaw=wrap_angle(gate.yaw + math.pi), pitch=-gate.pitch, roll=-gate.roll)


def arc_lengths(path: Array) -> Array:
    """How far along a path (n, 3) each of its points lies."""
    steps = np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1)
    return np.asarray(np.cumsum(steps))


def _tidied(gate: Gate) -> Gate:
    """The same opening with the least pitch and roll, and with none where noise explains them."""
    yaw, pitch, roll, size = gate.yaw, gate.pitch, gate.roll, gate.size
    if abs(pitch) > math.pi / 2:
        yaw, pitch = yaw + math.pi, math.copysign(math.pi, pitch) - pitch
    if abs(pitch) > math.pi / 2 - _UPRIGHT:  # it lies flat, so its roll is a turn about z
        yaw, pitch, roll = yaw + np.sign(pitch) * roll, math.copysign(math.pi / 2, pitch), 0.0
    if abs(wrap_angle(roll, math.pi)) > math.pi / 4:
        size = size[1], size[0]
    pitch, roll = (each * (abs(each) > _UPRIGHT) for each in (pitch, wrap_angle(roll, math.pi / 2)))
    return replace(gate, yaw=wrap_angle(float(yaw)), pitch=pitch + 0.0, roll=roll + 0.0, size=size)
