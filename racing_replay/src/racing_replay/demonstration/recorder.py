"""Collects a demonstration, live or from a bag, and turns it into a track."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import UP, Array, norm, yaw_of
from racing_common.poses.axes import PoseAxes
from racing_common.settings import MappingSettings
from racing_common.signals import GateMeasurements, State
from racing_common.track import Gate, Track
from racing_common.vehicle import Vehicle
from racing_replay.adjustment.fit import Fit
from racing_replay.adjustment.observations import Collector, Path
from racing_replay.demonstration import layout
from racing_replay.demonstration.survey import Pass, arc_lengths, seen_passes
from racing_replay.demonstrations import START_HEIGHT_OPTION, checked_start_height
from racing_replay.diagnosis.sensors import Examination, examine

_PATH_STEP = 0.1  # m between the points that are kept
_WALKING = 0.3  # m/s above which a marked gate takes the direction of travel, not the heading
_RAISED = 0.3  # m; odometry that begins higher is taken to measure from the floor
_SUNKEN = 0.05  # m under the floor; a gate that stands on it may come out a little less deep
_BACK_AT_START = 4.0  # m from the start or the first gate, for a single lap to count as closed
_DOUBTFUL_SIGHTINGS = 4  # a gate with fewer earns a warning
_UNFLOWN_SIGHTINGS = 15  # of a gate that is worth a warning if it was never flown
_MARK_SIGMA, _MARK_DRIFT = 0.3, 0.01  # m, and of the way there: for a gate that the user marked
_GATE_SIGMA = 0.03  # m, for errors that the fit does not model
_SAME_SIZE = 0.08  # a side that is within this share of the given one is taken to be that


@dataclass(frozen=True, eq=False)
class SurveyedTrack:
    """A track, with what a user needs to judge it."""

    track: Track
    path: Array  # (n, 3) in the track's frame
    doubtful: tuple[int, ...]  # entries
    warnings: tuple[str, ...]
    fit: Fit | None
    kinds: frozenset[str]  # of the diagnosis's findings, whose texts are among the warnings


class Demonstration:
    """Gates are ordered by the passes through them. Marked gates join those that were seen.

    ``start_height`` is the first pose's height above the floor, in metres, if it is known.
    ``axes`` are those along which the poses were read.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        settings: MappingSettings,
        gate_size: tuple[float, float],
        start_height: float | None = None,
        axes: PoseAxes | None = None,
    ) -> None:
        self._start_height, self._axes = checked_start_height(start_height), axes
        self._vehicle, self._settings, self._size = vehicle, settings, gate_size
        self._collector = Collector(vehicle, settings, gate_size)
        self._latest: State | None = None
        self._marks: list[float] = []  # stamps

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        self._collector.add_odometry(state)
        self._latest = state

    def add_measurements(self, measurements: GateMeasurements) -> None:
        """Takes an image's gates."""
        self._collector.add_measurements(measurements)

    def mark(self) -> int:
        """Puts a gate where the vehicle is now; returns how many are marked."""
        if self._latest is None:
            raise InputError("no odometry yet, so there is no place to mark")
        self._marks.append(self._latest.stamp)
        return len(self._marks)

    def surveyed_track(
        self, name: str, closed: bool | None = None, stated: Track | None = None
    ) -> SurveyedTrack:
        """The track so far. Whether it is ``closed`` is worked out unless it is given.

        A ``stated`` track, in the odometry's frame, gives what no camera measures: the room, the
        obstacles, the frames' width, and any flags and hoops.
        """
        examined = examine(self._collector.observations(), axes=self._axes)
        poses, causes = examined.path, [finding.text for finding in examined.findings]
        if not len(poses.stamps):
            raise InputError("no odometry, so there is no path to survey")
        kept = np.unique(poses.arcs(poses.stamps) // _PATH_STEP, return_index=True)[1]
        path = poses.positions[kept]
        passes, unflown = self._passes(examined, poses.stamps[kept], path, stated)
        if not passes:
            fault = f"no pass through a gate in {arc_lengths(path)[-1]:.0f} m of path"
            raise InputError("; ".join([f"{fault}, with {len(unflown)} gates in sight", *causes]))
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
        if self._start_height is not None or path[0, 2] <= _RAISED:
            floor = path[0, 2] - max(self._start_height or 0.0, self._vehicle.ground_clearance)
            if self._start_height is None and poses.begins_in_motion:
                causes.append(
                    "the demonstration begins in motion, yet its start is taken to be on the "
                    f"floor; give the start's height with {START_HEIGHT_OPTION}"
                )
        doubts = self._gate_warnings(passes, gates, floor)
        gates, size = self._sized([_above_floor(gate, floor) for gate in gates], stated)
        sigma = _map_sigma(passes[: len(gates)])
        if examined.is_unexplained:
            sigma = max(sigma, *self._settings.prior_sigma[:2])
        start = path[0] * (1, 1, 0), yaw_of(poses.orientations[0])
        track = Track(name, closed, *start, size, tuple(gates), sigma)
        if stated is not None:
            track = replace(track, room=stated.room, obstacles=stated.obstacles)
        lines = [*causes, *(f"gate {entry + 1} {text}" for entry, text in doubts.items())]
        lines += _unflown_warnings(unflown, passes)
        path, kinds = path - floor * UP, frozenset(finding.kind for finding in examined.findings)
        return SurveyedTrack(track, path, tuple(doubts), tuple(lines), examined.fit, kinds)

    def _passes(
        self, examined: Examination, stamps: Array, path: Array, stated: Track | None
    ) -> tuple[list[Pass], list[Pass]]:
        """Those in order, and the gates that were seen but not flown."""
        seen, unflown = seen_passes(examined.fit, path) if examined.fit else ([], [])
        arcs, given = arc_lengths(path), []
        for stamp in self._marks:
            index = int(np.abs(stamps - stamp).argmin())
            sigma = math.hypot(_MARK_SIGMA, _MARK_DRIFT * arcs[index])
            given.append(Pass(index, self._marked_gate(examined.path, stamp), sigma))
        seen = [
            each
            for each in seen
            if all(abs(arcs[each.index] - arcs[mark.index]) > self._size[0] for mark in given)
        ]
        sigma = (stated.map_sigma if stated else None) or _MARK_SIGMA
        for gate in (each for each in stated.gates if not each.is_detectable) if stated else ():
            steps = np.flatnonzero(list(map(gate.is_passed, path, path[1:]))).tolist()
            given += [Pass(index, gate, sigma) for index in steps]
        return sorted([*seen, *given], key=lambda each: each.index), unflown

    def _marked_gate(self, poses: Path, stamp: float) -> Gate:
        span = 0.2  # s
        (before, here), (_, axes) = poses.at(np.array([stamp - span, stamp]))
        x, y, _ = here - before if norm((here - before)[:2]) > _WALKING * span else axes[:, 0]
        return Gate(here, math.atan2(y, x), self._size)

    def _sized(
        self, gates: list[Gate], stated: Track | None
    ) -> tuple[list[Gate], tuple[float, float]]:
        """The gates with their sizes rounded to the track's usual one, and that size."""

        def rounded(size: Array, usual: tuple[float, float]) -> tuple[float, float]:
            is_usual = np.abs(size / usual - 1) < _SAME_SIZE
            width, height = np.where(is_usual, usual, size.round(2)).tolist()
            return width, height

        sizes = [gate.size for gate in gates if gate.is_detectable] or [self._size]
        usual = rounded(np.median(sizes, axis=0), self._size)
        known = [gate for gate in stated.gates if gate.is_detectable] if stated else []
        for entry, gate in enumerate(gates):
            if gate.is_detectable:
                like = min(known or [gate], key=lambda each: norm(each.position - gate.position))
                size = rounded(np.array(gate.size), usual)
                gates[entry] = replace(gate, size=size, frame_width=like.frame_width)
        return gates, usual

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
            if 0 < len(each.sightings) < _DOUBTFUL_SIGHTINGS:
                doubts[entry] = f"was seen in only {len(each.sightings)} images"
            elif (depth := gate.half_height() - (gate.position[2] - floor)) > _SUNKEN:
                doubts[entry] = (
                    f"reached {depth:.2f} m under the floor and was raised; if the demonstration "
                    f"began above the floor, give the start's height with {START_HEIGHT_OPTION}"
                )
        return doubts


def _above_floor(gate: Gate, floor: float) -> Gate:
    def raised(points: Array, lowest: float) -> Array:
        above: Array = np.maximum(points - floor * UP, (-np.inf, -np.inf, lowest))
        return above

    return replace(
        gate, position=raised(gate.position, gate.half_height()), via=raised(gate.via, _RAISED)
    )


def _map_sigma(passes: list[Pass]) -> float:
    """The root mean square of the gates' errors, unless that hides one gate in doubt."""
    sigmas = np.hypot([each.sigma for each in passes], _GATE_SIGMA)
    return max(math.sqrt(np.square(sigmas).mean()), float(sigmas.max()) / 1.5)


def _unflown_warnings(unflown: list[Pass], passes: list[Pass]) -> list[str]:
    return [
        "a gate at ({:.1f}, {:.1f}) was seen but never flown, and is left out".format(*position)
        for position in (
            it.gate.position for it in unflown if len(it.sightings) >= _UNFLOWN_SIGHTINGS
        )
        if all(norm(position - each.gate.position) > each.gate.size[0] for each in passes)
    ]
