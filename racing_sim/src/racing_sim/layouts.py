"""Random changes to tracks, and random tracks."""

from __future__ import annotations

import math

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import Array, norm, wrap_angle
from racing_common.track import Gate, Track

_TRIES = 2000  # for one gate
_RESTARTS = 5  # for them all, as the first ones can leave a later one no room
_FLOOR_GAP = 0.02  # m under a frame
_FRAME_GAP = 0.2  # m between two frames, unless they stood closer before
_OUTLINE_POINTS = 8  # to a side of an opening

_LEG_LENGTHS = (6.0, 14.0)  # m, in a random track
_HEIGHTS = (1.3, 4.5)  # m
_GATE_SPACING = 5.0  # m
_HAIRPIN_SHARE = 0.2


def displaced(track: Track, radius: float, rng: np.random.Generator) -> Track:
    """``track`` with every gate moved, clear of the floor and of the others.

    Each goes ``radius`` / 2 to ``radius`` metres in a random horizontal direction, up to
    ``radius`` / 8 up or down, and turns by up to 5 ``radius`` degrees.
    """
    if radius == 0:
        return track
    for _ in range(_RESTARTS):
        placed = _place(track.frames, radius, rng)
        if len(placed) == len(track.frames):
            return track.with_frames([np.append(frame.position, frame.yaw) for frame in placed])
    gate = track.frame_of.index(len(placed)) + 1
    raise InputError(f"{track.name}: no room to displace gate {gate} by {radius:g} m")


def random_track(rng: np.random.Generator, gate_count: int) -> Track:
    """A closed track of 1.5 m gates with bends, hairpins and changes of height."""
    while True:
        positions = _random_loop(rng, gate_count)
        spacing = np.linalg.norm(positions[:, None, :2] - positions[:, :2], axis=2)
        if spacing[np.triu_indices(gate_count, 1)].min() < _GATE_SPACING:
            continue
        legs = positions - np.roll(positions, 1, axis=0)
        arrivals = np.arctan2(legs[:, 1], legs[:, 0])
        turns = wrap_angle(np.roll(arrivals, -1) - arrivals)
        yaws = wrap_angle(arrivals + turns * rng.uniform(0.2, 0.8, gate_count))
        gates = tuple(Gate(at, float(yaw), (1.5, 1.5)) for at, yaw in zip(positions, yaws))
        start = (gates[0].position - 6 * gates[0].normal) * (1, 1, 0)
        if np.linalg.norm(positions[:, :2] - start[:2], axis=1).min() > _GATE_SPACING / 2:
            return Track("random", True, start, gates[0].yaw, (1.5, 1.5), gates)


def _random_loop(rng: np.random.Generator, count: int) -> Array:
    """A random walk, sheared so that it ends where it began."""
    hairpins = rng.uniform(size=count) < _HAIRPIN_SHARE
    sharp = rng.choice([-1, 1], count) * rng.uniform(2.3, 2.9, count)
    headings = np.cumsum(np.where(hairpins, sharp, rng.normal(2 * math.pi / count, 0.6, count)))
    legs = np.column_stack([np.cos(headings), np.sin(headings)])
    legs *= rng.uniform(*_LEG_LENGTHS, (count, 1))
    ground = np.cumsum(legs - legs.mean(axis=0), axis=0)
    return np.column_stack([ground, rng.uniform(*_HEIGHTS, count)])


def _place(frames: tuple[Gate, ...], radius: float, rng: np.random.Generator) -> list[Gate]:
    """The frames moved in turn, up to the first that finds no room."""
    placed: list[Gate] = []
    for index, frame in enumerate(frames):
        gaps = [min(_gap(frame, other), _FRAME_GAP) for other in frames[:index]]
        for _ in range(_TRIES):
            offset = _random_offset(radius, rng)
            moved = Gate(
                frame.position + offset[:3], frame.yaw + offset[3], frame.size, frame.frame_width
            )
            is_clear = all(_gap(moved, other) >= gap for other, gap in zip(placed, gaps))
            if is_clear and not _sinks(moved, frame):
                placed.append(moved)
                break
        else:
            break
    return placed


def _random_offset(radius: float, rng: np.random.Generator) -> Array:
    distance, bearing = rng.uniform(radius / 2, radius), rng.uniform(0, 2 * math.pi)
    rise, turn = rng.uniform(-1, 1, 2) * (radius / 8, math.radians(5 * radius))
    return np.array([distance * math.cos(bearing), distance * math.sin(bearing), rise, turn])


def _sinks(moved: Gate, original: Gate) -> bool:
    lowest = moved.size[1] / 2 + moved.frame_width + _FLOOR_GAP
    return bool(moved.position[2] < min(lowest, original.position[2]))


def _gap(gate: Gate, other: Gate) -> float:
    if norm(gate.position - other.position) > sum(gate.size) + sum(other.size):
        return math.inf
    corners = gate.corners()
    outline = np.linspace(corners, np.roll(corners, 1, axis=0), _OUTLINE_POINTS)
    return float(other.clearance(outline).min()) - gate.frame_width
