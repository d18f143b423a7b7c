"""Random changes to tracks, and random tracks."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import UP, Array, norm, wrap_angle
from racing_common.room import Room
from racing_common.track import Gate, Track

_TRIES = 2000  # for one gate
_RESTARTS = 5  # of the whole track, as early gates can leave no space for a later one
_FLOOR_GAP = 0.02  # m under a frame
_FRAME_GAP = 0.2  # m between two frames, unless they stood closer before
_APPROACH = 1.0  # m before and after a gate that its displacement leaves free to fly
_PASSAGE = 0.6  # m from that line to any wall or obstacle, unless they stood closer before
_OUTLINE_POINTS = 8  # to a side of an opening

_LEG_LENGTHS = (6.0, 14.0)  # m, in a random track
_HEIGHTS = (1.3, 4.5)  # m
_GATE_SPACING = 5.0  # m
_HAIRPIN_SHARE = 0.2

_SMALL_AREA = np.array([12.0, 8.0])  # m that hold the gates of a small-room track
_SMALL_LEGS = (2.5, 4.0)  # m between consecutive gates; no two gates stand closer than the first
_SMALL_HEIGHTS = (1.2, 2.3)  # m
_SMALL_SIZES = (1.2, 1.5)  # m
_SMALL_TURN = math.radians(115)  # the sharpest bend at a gate
_SQUARED_UP = math.radians(25)  # a gate this nearly parallel to a wall is set parallel to it
_WALKS = 1000  # random walks drawn at once


def displaced(track: Track, radius: float, rng: np.random.Generator) -> Track:
    """``track`` with every structure moved, clear of the floor, the room and the others.

    Each goes ``radius`` / 2 to ``radius`` metres in a random horizontal direction, up to
    ``radius`` / 8 up or down, and turns by up to 5 ``radius`` degrees. One that stands on the
    floor stays on it.
    """
    if radius == 0:
        return track
    for _ in range(_RESTARTS):
        placed = _place(track, radius, rng)
        if len(placed) == len(track.frames):
            frames = (placed[index] for index in range(len(placed)))
            return track.with_frames([np.append(frame.position, frame.yaw) for frame in frames])
    gate = next(entry for entry, frame in enumerate(track.frame_of, 1) if frame not in placed)
    raise InputError(f"{track.name}: no room to displace gate {gate} by {radius:g} m")


def resized(track: Track, factor: float) -> Track:
    """``track`` with openings ``factor`` times as large.

    An opening that would enter the floor is raised, and one that would enter a wall, the ceiling
    or an obstacle keeps its size, as does a flag.
    """
    if factor == 1:
        return track
    gates = []
    for gate in track.gates:
        scaled = replace(gate, size=(gate.size[0] * factor, gate.size[1] * factor))
        position = np.append(gate.position[:2], max(gate.position[2], scaled.half_height()))
        scaled = replace(scaled, position=position)
        fits = not gate.is_flag and track.free_distance(scaled.opening()).min() >= 0
        gates.append(scaled if fits else gate)
    gate_size = (track.gate_size[0] * factor, track.gate_size[1] * factor)
    return replace(track, gates=tuple(gates), gate_size=gate_size)


def random_track(rng: np.random.Generator, gate_count: int) -> Track:
    """A closed track of 1.5 m gates with bends, hairpins and changes of height."""
    while True:
        positions = _random_loop(rng, gate_count)
        spacing = np.linalg.norm(positions[:, None, :2] - positions[:, :2], axis=2)
        if spacing[np.triu_indices(gate_count, 1)].min() < _GATE_SPACING:
            continue
        yaws = _through_yaws(positions, rng)
        gates = tuple(Gate(at, float(yaw), (1.5, 1.5)) for at, yaw in zip(positions, yaws))
        start = (gates[0].position - 6 * gates[0].normal) * (1, 1, 0)
        if np.linalg.norm(positions[:, :2] - start[:2], axis=1).min() > _GATE_SPACING / 2:
            return Track("random", True, start, gates[0].yaw, (1.5, 1.5), gates)


def small_room_track(rng: np.random.Generator, gate_count: int | None = None) -> Track:
    """A closed track of 6 to 10 gates within 12 by 8 m, with neighbours 2.5 to 4 m apart.

    At least two consecutive gates are parallel. It has no walls; `enclosed` adds them.
    """
    count = gate_count or int(rng.integers(6, 11))
    size = (round(rng.uniform(*_SMALL_SIZES), 1),) * 2
    while True:
        for ground in _small_loops(rng, count):
            positions = np.column_stack([ground, rng.uniform(*_SMALL_HEIGHTS, count)])
            yaws = _through_yaws(positions, rng)
            square = np.round(yaws / (math.pi / 2)) * (math.pi / 2)
            yaws = wrap_angle(np.where(np.abs(yaws - square) < _SQUARED_UP, square, yaws))
            gates = tuple(Gate(at, float(yaw), size) for at, yaw in zip(positions, yaws))
            start = (gates[0].position - rng.uniform(2.5, 3.5) * gates[0].normal) * (1, 1, 0)
            has_parallel = (np.abs(wrap_angle(yaws - np.roll(yaws, 1))) < 1e-6).any()
            if has_parallel and _has_open_legs(gates, start):
                return Track("small_room", True, start, gates[0].yaw, size, gates)


def enclosed(track: Track, margin: float) -> Track:
    """``track`` in a box that stands ``margin`` metres from its frames, via points and start."""
    outlines = [[*frame.outline(), frame.aim()] for frame in track.frames]
    points = np.vstack([track.start_position, *outlines, *(gate.via for gate in track.gates)])
    reach = margin + max(frame.frame_width for frame in track.frames)
    (left, near, _), (right, far, top) = points.min(axis=0) - reach, points.max(axis=0) + reach
    corners = np.array([[left, near], [right, near], [right, far], [left, far]])
    return replace(track, room=Room(corners, float(top)))


def _small_loops(rng: np.random.Generator, count: int) -> Array:
    """A few closed random walks that suit a small room, as (walks, count, 2).

    Many walks grow a leg at a time, and those that break a bound are replaced by copies of others.
    """
    places = np.zeros((_WALKS, 1), complex)
    headings = rng.uniform(0, 2 * math.pi, _WALKS)
    for legs_left in range(count - 1, 0, -1):
        headings = headings + rng.uniform(-_SMALL_TURN, _SMALL_TURN, _WALKS)
        new = places[:, -1] + rng.uniform(*_SMALL_LEGS, _WALKS) * np.exp(1j * headings)
        is_apart = np.abs(places - new[:, None]).min(axis=1) >= _SMALL_LEGS[0]
        can_close = np.abs(new) <= legs_left * _SMALL_LEGS[1]
        places = np.column_stack([places, new])
        extents = np.column_stack([np.ptp(places.real, axis=1), np.ptp(places.imag, axis=1)])
        fits = (extents <= _SMALL_AREA - _SMALL_SIZES[1]).all(axis=1)
        survivors = np.flatnonzero(is_apart & can_close & fits)
        if not len(survivors):
            return np.zeros((0, count, 2))
        chosen = rng.choice(survivors, _WALKS)
        places, headings = places[chosen], headings[chosen]
    legs = places - np.roll(places, 1, axis=1)
    is_smooth = np.abs(np.angle(legs / np.roll(legs, 1, axis=1))).max(axis=1) <= _SMALL_TURN
    loops: Array = np.stack([places.real, places.imag], axis=-1)[is_smooth][:5]
    return loops


def _has_open_legs(gates: tuple[Gate, ...], start: Array) -> bool:
    """Whether the take-off and the straight line to each gate stay well clear of the others."""
    above_start = start + UP * gates[0].position[2]
    legs = [(start, above_start, ()), (above_start, gates[0].position, gates[:1])]
    legs += [(a.position, b.position, (a, b)) for a, b in zip(gates, gates[1:] + gates[:1])]
    return all(
        gate.clearance(np.linspace(begin, end, 12)).min() > gate.size[0] * 0.6
        for begin, end, own in legs
        for gate in gates
        if gate not in own
    )


def _through_yaws(positions: Array, rng: np.random.Generator) -> Array:
    """For each gate of a loop, a heading between those of its arrival and its departure."""
    legs = positions - np.roll(positions, 1, axis=0)
    arrivals = np.arctan2(legs[:, 1], legs[:, 0])
    turns = wrap_angle(np.roll(arrivals, -1) - arrivals)
    yaws: Array = wrap_angle(arrivals + turns * rng.uniform(0.2, 0.8, len(positions)))
    return yaws


def _random_loop(rng: np.random.Generator, count: int) -> Array:
    """A random walk, sheared so that it ends where it began."""
    hairpins = rng.uniform(size=count) < _HAIRPIN_SHARE
    sharp = rng.choice([-1, 1], count) * rng.uniform(2.3, 2.9, count)
    headings = np.cumsum(np.where(hairpins, sharp, rng.normal(2 * math.pi / count, 0.6, count)))
    legs = np.column_stack([np.cos(headings), np.sin(headings)])
    legs *= rng.uniform(*_LEG_LENGTHS, (count, 1))
    ground = np.cumsum(legs - legs.mean(axis=0), axis=0)
    return np.column_stack([ground, rng.uniform(*_HEIGHTS, count)])


def _place(track: Track, radius: float, rng: np.random.Generator) -> dict[int, Gate]:
    """The frames by their index, moved a structure at a time, up to one that finds no room."""
    placed: dict[int, Gate] = {}
    for members in track.structures:
        frames = [track.frames[index] for index in members]
        least = [_margins(track, frame, [track.frames[i] for i in placed]) for frame in frames]
        for _ in range(_TRIES):
            offset = _random_offset(radius, rng)
            offset[2] *= not any(frame.is_on_floor for frame in frames)
            moved = [
                replace(frame, position=frame.position + offset[:3], yaw=frame.yaw + offset[3])
                for frame in frames
            ]
            margins = [_margins(track, frame, list(placed.values())) for frame in moved]
            if np.greater_equal(margins, least).all():
                placed.update(zip(members, moved))
                break
        else:
            break
    return placed


def _margins(track: Track, gate: Gate, others: list[Gate]) -> Array:
    """The gaps to the floor, the room and other frames, each capped at what is enough."""
    inside = gate.outline() if gate.is_flag else gate.opening()
    way_through = gate.aim() + np.linspace(-_APPROACH, _APPROACH, 9)[:, None] * gate.normal
    return np.array(
        [
            min(gate.position[2] - gate.half_height(gate.frame_width), _FLOOR_GAP),
            min(track.free_distance(inside).min(), gate.frame_width + _FRAME_GAP),
            min(track.free_distance(way_through).min(), _PASSAGE),
            *(min(_gap(gate, other), _FRAME_GAP) for other in others),
        ]
    )


def _random_offset(radius: float, rng: np.random.Generator) -> Array:
    distance, bearing = rng.uniform(radius / 2, radius), rng.uniform(0, 2 * math.pi)
    rise, turn = rng.uniform(-1, 1, 2) * (radius / 8, math.radians(5 * radius))
    return np.array([distance * math.cos(bearing), distance * math.sin(bearing), rise, turn])


def _gap(gate: Gate, other: Gate) -> float:
    if norm(gate.position - other.position) > sum(gate.size) + sum(other.size):
        return math.inf
    corners = gate.outline()
    outline = np.linspace(corners[:-1], corners[1:], _OUTLINE_POINTS)
    return float(other.clearance(outline).min()) - gate.frame_width
