"""Collects a demonstration, live or from a bag, and turns it into a track."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import UP, Array, norm, yaw_of
from racing_common.settings import MappingSettings
from racing_common.signals import GateMeasurements, State
from racing_common.track import Gate, Track
from racing_common.vehicle import Vehicle
from racing_replay.demonstration import layout
from racing_replay.demonstration.survey import Pass, Survey, arc_lengths

_WALKING = 0.3  # m/s above which a marked gate takes the direction of travel, not the heading
_RAISED = 0.3  # m; odometry that begins higher is taken to measure from the floor
_SUNKEN = 0.05  # m under the floor; a gate that stands on it may come out a little less deep
_BACK_AT_START = 4.0  # m from the start or the first gate, for a single lap to count as closed
_DOUBTFUL_SIGHTINGS = 12  # a gate with fewer earns a warning
_UNFLOWN_SIGHTINGS = 30  # of a gate that is worth a warning if it was never flown
_MIN_MAP_SIGMA = 0.15  # m, which allows for errors that the filter does not model


@dataclass(frozen=True, eq=False)
class SurveyedTrack:
    """A track, with what a user needs to judge it."""

    track: Track
    path: Array  # (n, 3) in the track's frame
    doubtful: tuple[int, ...]  # entries
    warnings: tuple[str, ...]


class Demonstration:
    """Gates are ordered by the passes through them. Marked gates join those that were seen.

    ``start_height`` is the first pose's height above the floor, in metres, if it is known.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        settings: MappingSettings,
        gate_size: tuple[float, float],
        start_height: float | None = None,
    ) -> None:
        self._start_height = start_height
        self._vehicle, self._size = vehicle, gate_size
        self._survey = Survey(vehicle, settings, gate_size)
        self._marks: list[Pass] = []

    @property
    def assumes_start_on_floor(self) -> bool:
        """Whether nothing tells the floor's level but the first pose."""
        return self._start_height is None and self._survey.start[2] <= _RAISED

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        self._survey.add_odometry(state)

    def add_measurements(self, measurements: GateMeasurements) -> None:
        """Takes an image's gates."""
        self._survey.add_measurements(measurements)

    def mark(self) -> int:
        """Puts a gate where the vehicle is now; returns how many are marked."""
        state = self._survey.latest
        if state is None:
            raise InputError("no odometry yet, so there is no place to mark")
        x, y, _ = state.velocity
        yaw = math.atan2(y, x) if math.hypot(x, y) > _WALKING else yaw_of(state.orientation)
        self._marks.append(self._survey.mark(state.position, yaw))
        return len(self._marks)

    def surveyed_track(self, name: str, closed: bool | None = None) -> SurveyedTrack:
        """The track so far. Whether it is ``closed`` is worked out unless it is given."""
        path = np.reshape(self._survey.path, (-1, 3))
        arcs, (seen, unflown) = arc_lengths(path), self._survey.passes()
        unmarked = [
            each
            for each in seen
            if all(abs(arcs[each.index] - arcs[m.index]) > self._size[0] for m in self._marks)
        ]
        passes = sorted([*unmarked, *self._marks], key=lambda each: each.index)
        if not passes:
            raise InputError(
                f"no pass through a gate in {arcs[-1] if len(arcs) else 0:.0f} m of path, with "
                f"{len(unflown)} gates in sight"
            )
        gates = layout.entries(passes)
        length = layout.lap_length(gates) if closed is not False else None
        if closed is None:
            ends = np.array([path[0], gates[0].position])[:, :2]
            came_back = np.linalg.norm(ends - path[-1, :2], axis=1).min() < _BACK_AT_START
            # A course that ends by flying its first gate backwards is an out-and-back one.
            is_loop = not np.array_equal(gates[0].position, gates[-1].position)
            closed = length is not None or (is_loop and bool(came_back))
        gates = self._with_via(gates[:length], passes, path, closed)

        floor = 0.0
        if self._start_height is not None or self.assumes_start_on_floor:
            floor = path[0, 2] - max(self._start_height or 0.0, self._vehicle.ground_clearance)
        warnings = self._gate_warnings(passes, gates, floor)
        gates = [_above_floor(gate, floor) for gate in gates]
        start, sigma = self._survey.start, max(_MIN_MAP_SIGMA, *(each.sigma for each in passes))
        track = Track(
            name, closed, start[:3] * (1, 1, 0), float(start[3]), self._size, tuple(gates), sigma
        )
        lines = [f"gate {entry + 1} {text}" for entry, text in warnings.items()]
        lines += _unflown_warnings(unflown, passes)
        return SurveyedTrack(track, path - floor * UP, tuple(warnings), tuple(lines))

    @staticmethod
    def _with_via(gates: list[Gate], passes: list[Pass], path: Array, closed: bool) -> list[Gate]:
        def leg(number: int) -> Array:
            last = passes[number - 1] if number else None
            stretch = path[last.index if last else 0 : passes[number].index + 1]
            return layout.via_points(stretch, last.gate if last else None, passes[number].gate)

        vias = [leg(number) for number in range(len(gates))]
        if closed:  # the first gate is then reached from the last
            vias[0] = leg(len(gates)) if len(passes) > len(gates) else vias[0][:0]
        return [replace(gate, via=via) for gate, via in zip(gates, vias)]

    @staticmethod
    def _gate_warnings(passes: list[Pass], gates: list[Gate], floor: float) -> dict[int, str]:
        doubts = {}
        for entry, (each, gate) in enumerate(zip(passes, gates)):
            if 0 < each.sightings < _DOUBTFUL_SIGHTINGS:
                doubts[entry] = f"was seen in only {each.sightings} images"
            elif (depth := gate.size[1] / 2 - (gate.position[2] - floor)) > _SUNKEN:
                doubts[entry] = (
                    f"reached {depth:.2f} m under the floor and was raised; if the demonstration "
                    "began above the floor, give the start's height (--start-height, or "
                    "start_height:= in a launch file)"
                )
        return doubts


def _above_floor(gate: Gate, floor: float) -> Gate:
    def raised(points: Array, lowest: float) -> Array:
        above: Array = np.maximum(points - floor * UP, (-np.inf, -np.inf, lowest))
        return above

    return replace(
        gate, position=raised(gate.position, gate.size[1] / 2), via=raised(gate.via, _RAISED)
    )


def _unflown_warnings(unflown: list[tuple[Array, int]], passes: list[Pass]) -> list[str]:
    return [
        "a gate at ({:.1f}, {:.1f}) was seen but never flown, and is left out".format(*position)
        for position, sightings in unflown
        if sightings >= _UNFLOWN_SIGHTINGS
        and all(norm(position - each.gate.position) > each.gate.size[0] for each in passes)
    ]
