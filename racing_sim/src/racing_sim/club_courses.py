"""Random courses in the style of those that clubs build for human pilots."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Callable

import numpy as np

from racing_common.geometry import UP, Array, wrap_angle
from racing_common.track import Gate, Shape, Side, Track

_SIZE = (1.52, 1.52)  # m, five feet
_DIVE_SIZE = (1.52, 1.83)  # m
_GROUND = 0.81  # m, the centre of a gate that stands on the floor
_STOREY = 1.73  # m between the centres of a stack
_LEG_LENGTHS = (7.0, 50.0)  # m between features, evenly spread in the logarithm
_SPACING = 7.0  # m between any two features
_RUN_UP = 7.0  # m from the start to the first gate
_MAP_SIGMA = 0.3  # m

# A feature is built from a plain gate on the line of flight, and the turn that the course makes.
_Feature = Callable[[Gate, float, np.random.Generator], "list[Gate]"]


def club_course(rng: np.random.Generator, features: int = 12) -> Track:
    """A closed course. With ten ``features`` or more, it has every kind of them.

    A feature is a gate, a flag, a hoop, a rolled gate, a dive gate, a gate flown upwards, one
    flown back against the arrival, a stack or a cluster.
    """
    kinds = [*_FEATURES, *(_FILLERS[i] for i in rng.integers(len(_FILLERS), size=features))]
    kinds = [_gate, *(kinds[i] for i in rng.permutation(features - 1))]
    while True:
        places = _loop(rng, features)
        legs = places - np.roll(places, 1, axis=0)
        arrivals = np.arctan2(legs[:, 1], legs[:, 0])
        turns = wrap_angle(np.roll(arrivals, -1) - arrivals)
        yaws = wrap_angle(arrivals + turns * rng.uniform(0.2, 0.8, features))
        plain = [Gate(np.append(at, _GROUND), float(yaw), _SIZE) for at, yaw in zip(places, yaws)]
        start = (plain[0].position - _RUN_UP * plain[0].normal) * (1, 1, 0)
        spots = np.vstack([places, start[:2]])
        gaps = np.linalg.norm(spots[:, None] - spots, axis=2)[np.triu_indices(len(spots), 1)]
        if gaps.min() >= _SPACING - 1e-6:
            break
    gates = [each for kind, at, turn in zip(kinds, plain, turns) for each in kind(at, turn, rng)]
    return Track("club_course", True, start, gates[0].yaw, _SIZE, tuple(gates), _MAP_SIGMA)


def _loop(rng: np.random.Generator, count: int) -> Array:
    """A random walk (count, 2), sheared so that it ends where it began."""
    headings = np.cumsum(rng.normal(2 * math.pi / count, 1.0, count))
    shortest, longest = map(math.log, _LEG_LENGTHS)
    lengths = np.exp(rng.uniform(shortest, longest, (count, 1)))
    legs = lengths * np.column_stack([np.cos(headings), np.sin(headings)])
    places: Array = np.cumsum(legs - legs.sum(axis=0) * lengths / lengths.sum(), axis=0)
    return places


def _raised(gate: Gate, rise: float) -> Gate:
    return replace(gate, position=gate.position + UP * rise)


def _turned(gate: Gate, angle: float) -> Gate:
    return replace(gate, yaw=wrap_angle(gate.yaw + angle))


def _gate(gate: Gate, turn: float, rng: np.random.Generator) -> list[Gate]:
    return [gate]


def _flag(gate: Gate, turn: float, rng: np.random.Generator) -> list[Gate]:
    outside = Side.RIGHT if turn > 0 else Side.LEFT
    return [Gate.flag(gate.position[:2], rng.uniform(2.0, 4.0), gate.yaw, outside)]


def _hoop(gate: Gate, turn: float, rng: np.random.Generator) -> list[Gate]:
    diameter = rng.uniform(1.5, 2.0)
    hoop = replace(gate, size=(diameter, diameter), shape=Shape.ROUND)
    return [_raised(hoop, rng.uniform(0.4, 2.0))]


def _rolled(gate: Gate, turn: float, rng: np.random.Generator) -> list[Gate]:
    return [replace(_raised(gate, rng.uniform(0.6, 2.5)), roll=rng.uniform(-1, 1) * math.pi / 4)]


def _dive(gate: Gate, turn: float, rng: np.random.Generator) -> list[Gate]:
    pitch = -math.radians(min(rng.uniform(45, 105), 90))
    return [replace(_raised(gate, rng.uniform(2.4, 6.0)), pitch=pitch, size=_DIVE_SIZE)]


def _launch(gate: Gate, turn: float, rng: np.random.Generator) -> list[Gate]:
    return [replace(dive, pitch=-dive.pitch) for dive in _dive(gate, turn, rng)]


def _reversed(gate: Gate, turn: float, rng: np.random.Generator) -> list[Gate]:
    return [_turned(gate, rng.uniform(2 / 3, 4 / 3) * math.pi)]


def _stack(gate: Gate, turn: float, rng: np.random.Generator) -> list[Gate]:
    """Two storeys of three: a split-S if the second is flown back, and otherwise a loop."""
    first, second = (_raised(gate, _STOREY * storey) for storey in rng.permutation(3)[:2])
    return [first, _turned(second, math.pi * rng.integers(2))]


def _cluster(gate: Gate, turn: float, rng: np.random.Generator) -> list[Gate]:
    """A gate, and about 2 m from it a flag, a gate in a row, or a gate beside it."""
    aside = gate.from_gate(np.array([0.0, rng.choice([-1, 1]) * rng.uniform(2.0, 2.6), 0.0]))
    neighbours = (
        *_flag(replace(gate, position=aside), turn, rng),
        replace(gate, position=gate.position + gate.normal * rng.uniform(2.0, 3.0)),
        _turned(replace(gate, position=aside), math.pi / 2 * rng.integers(4)),
    )
    return [gate, neighbours[rng.integers(len(neighbours))]]


_FEATURES: tuple[_Feature, ...] = (
    *(_flag, _dive, _hoop, _stack, _rolled),
    *(_reversed, _cluster, _launch, _flag),
)
_FILLERS: tuple[_Feature, ...] = (_gate, _gate, _gate, _flag, _flag, _stack, _cluster)
