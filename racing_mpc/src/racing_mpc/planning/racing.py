"""A near time-optimal line over the next few gates, improved a little at every replan."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from racing_common.geometry import Array, norm
from racing_common.mission import Mission
from racing_mpc.planning import piece
from racing_mpc.planning.course import Course
from racing_mpc.planning.limits import Leg, line_parameters
from racing_mpc.planning.line import TIMES, Stretch, way_between
from racing_mpc.planning.optimiser import Optimiser

_PIECES_AHEAD = 11  # another leg is added when fewer are left
_PIECE_LENGTH = 3.8  # m at most, when a leg is added
_SEED_SPEED = 3.0  # m/s at which it is added, and at which the line always ends
_COMMITTED = 0.12  # s; a piece with less left is flown as it is
_RUN_OUT = 3.0  # m behind the last gate, as a first guess


class RacingLine:
    """A `Line`: quintic pieces whose knots and durations the `Optimiser` moves.

    It is cut where the vehicle is, and grown at the far end with slow pieces along a way that is
    clear of frames. So it is flyable at all times, and gains speed before the vehicle gets there.
    """

    def __init__(self, mission: Mission, position: Array, number: int, via_done: int = 0) -> None:
        self._mission = mission
        self._knots = np.append(position, np.zeros(6))[None]
        self._durations = np.zeros(0)
        self._legs: list[Leg] = []
        self._next = number, via_done  # the gate and via point to grow towards
        self._targets: dict[Leg, Array] = {}  # where each stood at the last replan
        self._optimiser = Optimiser()

    def advance(self, elapsed: float, course: Course) -> Stretch:
        """See `Line`."""
        self._cut(elapsed)
        self._follow_targets(course)
        while len(self._legs) < _PIECES_AHEAD and self._next[0] <= course.passes:
            self._grow(course)
        first = int(self._durations[0] < _COMMITTED)
        if first < len(self._legs):
            end_speed = _SEED_SPEED * (self._next[0] <= course.passes)
            parameters = line_parameters(self._mission, course, self._knots, self._legs, end_speed)
            self._knots[first:], self._durations[first:] = self._optimiser.improve(
                self._knots[first:],
                self._durations[first:],
                parameters[first:],
                self._mission.settings.racing.iterations,
            )
        pieces, motion = self._at(TIMES)
        motion[self._durations.sum() <= TIMES, 3:] = 0.0
        numbers = np.array([leg.number for leg in self._legs])
        return Stretch(motion[:, :3], motion[:, 3:6], motion[:, 6:], numbers[pieces])

    def _at(self, times: Array) -> tuple[Array, Array]:
        ends = np.cumsum(self._durations)
        pieces = np.searchsorted(ends[:-1], times, side="right")
        durations = self._durations[pieces]
        within = np.minimum(times - ends[pieces], 0.0) + durations
        return pieces, piece.evaluate(
            self._knots[pieces], self._knots[pieces + 1], durations, within
        )

    def _cut(self, elapsed: float) -> None:
        if not self._legs:
            return
        (current,), (motion,) = self._at(np.array([elapsed]))
        left = self._durations[: current + 1].sum() - elapsed
        if left < 1e-3 and current + 1 < len(self._legs):  # too short to evaluate accurately
            current, motion, left = (
                current + 1,
                self._knots[current + 1],
                self._durations[current + 1],
            )
        self._knots = np.vstack([motion, self._knots[current + 1 :]])
        self._durations = np.append(max(left, 1e-3), self._durations[current + 1 :])
        self._legs = self._legs[current:]

    def _follow_targets(self, course: Course) -> None:
        """Shifts the knots with the gate estimates, to warm-start the optimiser."""
        arrivals = [(i + 1, leg) for i, leg in enumerate(self._legs) if leg.arrives]
        targets = {leg: leg.target(course) for _, leg in arrivals}
        times = np.append(0.0, np.cumsum(self._durations))
        # Near gates are left to the optimiser, which knows what the vehicle can still do.
        moves = [(times[k], targets[leg] - self._targets[leg]) for k, leg in arrivals]
        moves = [(time, move) for time, move in moves if time > 4 * _COMMITTED]
        self._targets = targets
        if moves and max(norm(move) for _, move in moves) > 0.05:
            when, shifts = zip((2 * _COMMITTED, np.zeros(3)), *moves)
            self._knots += _blend(times, np.array(when), np.array(shifts))

    def _grow(self, course: Course) -> None:
        number, via_done = self._next
        start, planning = self._knots[-1], self._mission.settings.planning
        speed = min(_SEED_SPEED, self._mission.settings.race.speed)
        via = None
        way = [start[:3]]
        left = self._legs[-1].number if self._legs and self._legs[-1].via is None else None
        if left is not None:  # leave the last gate along its axis
            way.append(course.on_axis(left, planning.waypoint_offset))
        if number == course.passes:
            run_out = (way[-1] - way[0]) * (_RUN_OUT / planning.waypoint_offset - 1)
            approach = [course.free_end(way[-1], way[-1] + run_out)]
            way += approach
        elif via_done < len(course.via(number)):
            via = via_done
            approach = way_between(way[-1], course.via(number)[via], self._mission, course)
            way += approach
        else:
            before = course.on_axis(number, -planning.waypoint_offset)
            approach = way_between(way[-1], before, self._mission, course)
            way += [*approach, course.aim(number)]

        knots, durations = _seed(np.array(way), speed, norm(start[3:6]), len(approach) > 1)
        if number == course.passes:
            knots[-1, 3:] = 0.0
        self._knots = np.vstack([self._knots, knots])
        self._durations = np.append(self._durations, durations)
        arrives = number < course.passes
        legs = [Leg(number, via, False)] * (len(knots) - 1) + [Leg(number, via, arrives)]
        self._legs += [replace(legs[0], leaves=left), *legs[1:]]
        self._targets[self._legs[-1]] = self._legs[-1].target(course)
        self._next = (number + 1, 0) if via is None else (number, via + 1)


def _seed(way: Array, speed: float, start_speed: float, is_detour: bool) -> tuple[Array, Array]:
    """The initial guess: knots after the first, and durations, along a slow polyline.

    A detour has a knot at every corner, as cutting one would lead into the frame that it avoids.
    """
    arcs = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(way, axis=0), axis=1)))
    marks, fewest = (arcs, 1) if is_detour else (arcs[[0, -1]], max(len(way) - 1, 2))
    places = np.concatenate(
        [
            np.linspace(begin, end, max(math.ceil((end - begin) / _PIECE_LENGTH), fewest) + 1)[1:]
            for begin, end in zip(marks, marks[1:])
        ]
    )
    spacings = np.maximum(np.diff(places, prepend=0.0), 0.1)

    def along(where: Array) -> Array:
        return np.column_stack([np.interp(where, arcs, axis) for axis in way.T])

    directions = along(places + 0.5) - along(places - 0.5)
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-6)
    durations = spacings / speed
    durations[0] = 2 * spacings[0] / (speed + start_speed)
    return np.hstack([along(places), speed * directions, np.zeros_like(directions)]), durations


def _blend(times: Array, when: Array, shifts: Array) -> Array:
    """A smooth motion (n, 9) at ``times`` that comes to rest at each shift at its moment."""
    spans = np.clip(np.searchsorted(when, times) - 1, 0, len(when) - 2)
    rests = np.hstack([shifts, np.zeros((len(shifts), 6))])
    durations = np.diff(when)[spans]
    within = np.clip(times - when[spans], 0.0, durations)
    return piece.evaluate(rests[spans], rests[spans + 1], durations, within)
