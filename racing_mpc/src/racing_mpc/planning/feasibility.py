"""Checks a mission's track before take-off, by its geometry alone, and so within milliseconds."""

from __future__ import annotations

import math
from typing import Iterator, Sequence

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import UP, Array, norm
from racing_common.mission import Mission
from racing_common.track import Gate, Track

_RUN = 0.3  # m that the vehicle must be able to fly on each side of an opening, beyond its radius
_SLANTS = np.radians([0.0, 25.0, 50.0])  # from a gate's axis, at which it may do so
_BEARINGS = np.arange(8) * math.pi / 4  # round that axis
_SAMPLE_STEP = 0.05  # m along a frame
_MOST_SAMPLES = 400  # along one side of it
_LONG_BLIND_LEG = 40.0  # m between gates that the camera can measure
_DRIFT = 0.015  # m for each metre flown, as the map's filter expects of an odometry
_MOST_NAMED = 5  # entries in one warning


def check_flyable(mission: Mission) -> None:
    """Raises an InputError that names the first entry that the vehicle can't fly."""
    track, radius = mission.track, mission.vehicle.radius
    if not track.gates:
        return
    scene = _Scene(track)
    for entry, gate in enumerate(track.gates):
        cause = scene.obstruction(entry, radius)
        if cause is None and (frame := scene.touched(gate.via, radius)) is not None:
            cause = f"a 'via' point touches {scene.name(frame)}"
        if cause is not None:
            raise InputError(f"{track.name}: {_name(track, entry)} can't be flown: {cause}")
    climb = np.linspace(0.0, mission.settings.safety.takeoff_height, 25)[:, None] * UP
    if (frame := scene.touched(track.start_position + climb, radius)) is not None:
        raise InputError(f"{track.name}: {scene.name(frame)} is in the way of the take-off")


def track_warnings(mission: Mission) -> list[str]:
    """What makes a track that can be flown a risk for this vehicle and its sensors."""
    return [f"{mission.track.name}: {warning}" for warning in _warnings(mission)]


def _warnings(mission: Mission) -> Iterator[str]:
    track, settings = mission.track, mission.settings
    rooms = {
        entry: min(gate.size) / 2 - mission.vehicle.radius
        for entry, gate in enumerate(track.gates)
        if not gate.is_flag
    }
    if tight := [entry for entry, room in rooms.items() if room < settings.racing.gate_margin]:
        yield (
            f"as little as {100 * min(rooms.values()):.0f} cm is left between the rotors and the "
            f"frame, at {_names(track, tight)}; a touch is likely"
        )
    if not settings.race.vision:
        return
    sigma = track.map_sigma or settings.mapping.prior_sigma[0]
    legs = _blind_legs(track, mission.passes)
    errors = {
        entry: math.hypot(sigma, _DRIFT * legs[entry])
        for entry in rooms
        if not track.gates[entry].is_detectable
    }
    if doubtful := [entry for entry, error in errors.items() if rooms[entry] < 2 * error]:
        yield (
            f"the camera can't see {_names(track, doubtful)}, and with drift the map may be "
            f"{max(errors.values()):.1f} m off there; a touch is likely, unless map_sigma is small "
            "and a gate stands shortly before"
        )
    if mission.is_on_gates:
        last = (mission.passes - 1) % len(track.gates)
        legs = {i: legs[i] for i in legs if track.gates[i].is_detectable or i == last}
        if long := [entry for entry, length in legs.items() if length > _LONG_BLIND_LEG]:
            yield (
                f"up to {max(legs.values()):.0f} m lie between gates that the camera can measure, "
                f"before {_names(track, long)}; on the IMU alone the drone may lose its way there"
            )


def _blind_legs(track: Track, passes: int) -> dict[int, float]:
    """For each entry, the longest way to it from the last that can be detected, in metres."""
    legs: dict[int, float] = {}
    last, length = track.start_position, 0.0
    for number in range(min(passes, 2 * len(track.gates))):
        entry = number % len(track.gates)
        gate = track.gates[entry]
        for point in (*(gate.via if number or not track.closed else ()), gate.position):
            last, length = point, length + norm(point - last)
        legs[entry] = max(legs.get(entry, 0.0), length)
        length *= not gate.is_detectable
    return legs


def _name(track: Track, entry: int) -> str:
    return f"{'flag' if track.gates[entry].is_flag else 'gate'} {entry + 1}"


def _names(track: Track, entries: Sequence[int]) -> str:
    names = ", ".join(_name(track, entry) for entry in entries[:_MOST_NAMED])
    return names + (f" and {len(entries) - _MOST_NAMED} more" if entries[_MOST_NAMED:] else "")


class _Scene:
    """All that stands on a track."""

    def __init__(self, track: Track) -> None:
        self._track = track
        self._centres = np.array([frame.position for frame in track.frames])

    def name(self, frame: int) -> str:
        return _name(self._track, self._track.frame_of.index(frame))

    def touched(self, points: Array, radius: float) -> int | None:
        """A frame that a ball would touch at one of some points."""
        near = self._near(points, radius) if len(points) else []
        return next(
            (i for i in near if self._track.frames[i].clearance(points).min() < radius), None
        )

    def obstruction(self, entry: int, radius: float) -> str | None:
        """What keeps a ball from passing an entry, if anything."""
        track, gate = self._track, self._track.gates[entry]
        near = self._near(gate.opening(3), 2 * radius + _RUN)
        others = [index for index in near if index != track.frame_of[entry]]
        for index in others:
            if not gate.is_flag and _cuts_across(track.frames[index], gate, radius):
                return f"{self.name(index)} blocks its opening"
        places = gate.opening(21) if gate.is_flag else gate.position[None]
        places = places[gate.clearance(places) >= radius]
        # The straight way through is nearly always free, and far quicker to try.
        for slants in (_SLANTS[:1], _SLANTS):
            runs = places[:, None, None, None] + _runs(gate, radius + _RUN, slants)
            gaps = {self.name(index): track.frames[index].clearance(runs) for index in others}
            gaps.update(
                {"the floor": runs[..., 2], "a wall or an obstacle": track.free_distance(runs)}
            )
            is_free = (np.min(list(gaps.values()), axis=0) >= radius).all(axis=3)
            if is_free.any(axis=2).all(axis=1).any():
                return None
        culprit = max(gaps, key=lambda name: np.count_nonzero(gaps[name] < radius))
        return f"{culprit} leaves no way past it for a vehicle {2 * radius:g} m across"

    def _near(self, points: Array, reach: float) -> list[int]:
        middle = points.mean(axis=0)
        reach += np.linalg.norm(points - middle, axis=1).max()
        distances = np.linalg.norm(self._centres - middle, axis=1) - self._track.frame_radii
        near: list[int] = np.flatnonzero(distances < reach).tolist()
        return near


def _cuts_across(frame: Gate, gate: Gate, radius: float) -> bool:
    """Whether a frame reaches into the part of an opening that the vehicle's centre may use."""
    rim = frame.outline(frame.frame_width / 2)
    count = min(int(2 * frame.radius / _SAMPLE_STEP), _MOST_SAMPLES)
    points = np.linspace(rim[:-1], rim[1:], count + 2).reshape(-1, 3)
    points = points[np.abs(gate.to_gate(points)[:, 0]) < radius]
    sweep = 2 * radius * gate.normal
    return any(gate.crossing(at - sweep, at + sweep, -radius) is not None for at in points)


def _runs(gate: Gate, length: float, slants: Array) -> Array:
    """Straight runs from the origin to each side of a gate: (side, direction, sample, 3)."""
    slant, bearing = (
        grid.ravel() for grid in np.meshgrid(slants, _BEARINGS if slants.any() else 0.0)
    )
    across = np.sin(slant) * np.array([np.cos(bearing), np.sin(bearing)])
    directions = np.column_stack([np.cos(slant), *across]) @ gate.rotation.T
    runs: Array = np.multiply.outer(
        [-1, 1], directions[:, None] * np.linspace(0, length, 5)[:, None]
    )
    return runs
