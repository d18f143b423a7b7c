"""A near time-optimal line over the next few gates, improved a little at every replan."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from racing_common.geometry import GRAVITY, Array, norm
from racing_common.mission import Mission
from racing_common.track import Gate
from racing_mpc import aerodynamics
from racing_mpc.planning import piece
from racing_mpc.planning.course import Course
from racing_mpc.planning.line import TIMES, Stretch, lowest_height, speed_limit, way_between
from racing_mpc.planning.optimiser import Optimiser

_PIECES_AHEAD = 11  # another leg is added when fewer are left
_PIECE_LENGTH = 3.8  # m at most, when a leg is added
_SEED_SPEED = 3.0  # m/s at which it is added, and at which the line always ends
_COMMITTED = 0.12  # s; a piece with less left is flown as it is
_RUN_OUT = 3.0  # m behind the last gate, as a first guess
_RUN_OUT_URGENCY = 0.3  # enough to keep it short, without braking before the finish
_MAX_CLEARANCE_SHARE = 0.85  # of half an opening: the rest is the freedom to cross at a slant
_OBSTACLE_SHARE = 0.8  # of the clearance in an opening, kept everywhere else along the line
_MIN_ACCELERATION = 4.0  # m/s²
_FIRST_THRUST = 1.8  # times the hover thrust, which a plan may use without proof


@dataclass(frozen=True)
class _Leg:
    """What a piece leads to."""

    number: int  # the gate; one past the last for the run-out
    via: int | None  # one of that gate's via points, or else the gate itself
    arrives: bool  # whether this piece ends there


class RacingLine:
    """A `Line`: quintic pieces whose knots and durations the `Optimiser` moves.

    It is cut where the vehicle is, and grown at the far end with slow pieces along a way that is
    clear of frames. So it is flyable at all times, and gains speed before the vehicle gets there.
    """

    def __init__(self, mission: Mission, position: Array, number: int, via_done: int = 0) -> None:
        self._mission = mission
        self._knots = np.append(position, np.zeros(6))[None]
        self._durations = np.zeros(0)
        self._legs: list[_Leg] = []
        self._next = number, via_done  # the gate and via point to grow towards
        self._targets: dict[_Leg, Array] = {}  # where each stood at the last replan
        self._optimiser = Optimiser()

    def advance(self, elapsed: float, course: Course) -> Stretch:
        """See `Line`."""
        self._cut(elapsed)
        self._follow_targets(course)
        while len(self._legs) < _PIECES_AHEAD and self._next[0] <= course.passes:
            self._grow(course)
        first = int(self._durations[0] < _COMMITTED)
        if first < len(self._legs):
            self._knots[first:], self._durations[first:] = self._optimiser.improve(
                self._knots[first:],
                self._durations[first:],
                self._parameters(course)[first:],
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
        """Carries the knots along with gates that have moved, as the optimiser's first guess."""
        arrivals = [(i + 1, leg) for i, leg in enumerate(self._legs) if leg.arrives]
        targets = {leg: _target(leg, course) for _, leg in arrivals}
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
        if self._legs and self._legs[-1].via is None:  # leave the last gate along its axis
            way.append(course.on_axis(self._legs[-1].number, planning.waypoint_offset))
        if number == course.passes:
            approach = [way[-1] + (way[-1] - way[0]) * (_RUN_OUT / planning.waypoint_offset - 1)]
            way += approach
        elif via_done < len(course.via(number)):
            via = via_done
            approach = way_between(way[-1], course.via(number)[via], self._mission, course)
            way += approach
        else:
            before = course.on_axis(number, -planning.waypoint_offset)
            approach = way_between(way[-1], before, self._mission, course)
            way += [*approach, course.gate(number).position]

        knots, durations = _seed(np.array(way), speed, norm(start[3:6]), len(approach) > 1)
        if number == course.passes:
            knots[-1, 3:] = 0.0
        self._knots = np.vstack([self._knots, knots])
        self._durations = np.append(self._durations, durations)
        arrives = number < course.passes
        self._legs += [_Leg(number, via, False)] * (len(knots) - 1) + [_Leg(number, via, arrives)]
        self._targets[self._legs[-1]] = way[-1]
        self._next = (number + 1, 0) if via is None else (number, via + 1)

    def _parameters(self, course: Course) -> Array:
        mission, racing, points = self._mission, self._mission.settings.racing, self._knots[:, :3]
        parameters = np.zeros((len(self._legs), piece.PARAMETER_SIZE))
        self._set_vehicle(parameters, course)
        racing_on = [leg.number < course.passes for leg in self._legs]
        parameters[:, piece.URGENCY] = np.where(racing_on, 1.0, _RUN_OUT_URGENCY)

        numbers = [min(leg.number, course.passes - 1) for leg in self._legs]
        limits = {n: speed_limit(mission, course, n) for n in set(numbers)}
        # A limit that has just dropped is reached by braking, not at once.
        lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
        braked = self._knots[0, 3:6].dot(self._knots[0, 3:6])
        braked -= 2 * mission.settings.safety.braking * (np.cumsum(lengths) - lengths)
        speeds = np.array([limits[number] for number in numbers])
        speeds = np.where(braked > (1.1 * speeds) ** 2, np.sqrt(np.abs(braked)), speeds)
        parameters[:, piece.SPEED] = speeds
        parameters[:, piece.ACCELERATION] = np.maximum(racing.agility * speeds, _MIN_ACCELERATION)
        parameters[:, piece.END_SPEED] = 2 * mission.settings.race.speed + 10
        parameters[-1, piece.END_SPEED] = _SEED_SPEED * (self._next[0] <= course.passes)
        gates = [course.gate(number).position for number in limits]
        parameters[:, piece.LOWEST] = lowest_height(mission, course, *gates)

        for row, leg in zip(parameters, self._legs):
            if leg.arrives and leg.via is None:
                gate = course.gate(leg.number)
                clearance = self._clearance(gate, course.sigma(leg.number), course)
                row[piece.ENDS_AT_GATE] = 1.0
                row[piece.TARGET] = piece.frame_parameters(
                    gate.position, gate.yaw, gate.size, 0.0, clearance
                )
            elif leg.arrives:
                row[piece.ENDS_AT_POINT] = 1.0
                row[piece.TARGET][:3] = _target(leg, course)

        nearest = np.argsort(course.frame_gaps(points[:-1], points[1:]), axis=1)[:, :2]
        obstacles = {
            index: self._obstacle(course, index) for index in set(nearest.ravel().tolist())
        }
        for slot, indices in zip(piece.OBSTACLES, (nearest[:, 0], nearest[:, -1])):
            parameters[:, slot] = [obstacles[index] for index in indices.tolist()]
        return parameters

    def _set_vehicle(self, parameters: Array, course: Course) -> None:
        """Fills in the learnt model, and the share of its limits that each leg has earned."""
        vehicle, settings, envelope = self._mission.vehicle, self._mission.settings, course.envelope
        learnt = replace(vehicle, air=envelope.air, drag=envelope.rotor_drag)
        parameters[:, piece.AIR] = aerodynamics.coefficients(learnt)
        parameters[:, piece.WIND] = envelope.wind
        efforts = envelope.efforts.take([leg.number for leg in self._legs], mode="wrap")
        full, hover = vehicle.max_thrust / vehicle.mass, GRAVITY / envelope.air.thrust_scale
        allowed = hover + efforts * (settings.racing.thrust_share * full - hover)
        proven = max(envelope.thrust_share * full, _FIRST_THRUST * hover)
        parameters[:, piece.THRUST] = np.minimum(allowed, proven)
        parameters[:, piece.IDLE] = settings.mpc.thrust_shares[0] * full
        parameters[:, piece.RATE] = (
            efforts * settings.racing.rate_share * min(vehicle.max_rates[:2])
        )
        parameters[:, piece.LIFT] = settings.racing.min_lift

    def _clearance(self, gate: Gate, sigma: float, course: Course) -> float:
        racing = self._mission.settings.racing
        margin = racing.gate_margin + racing.margin_sigmas * sigma + course.envelope.margin
        wanted = self._mission.vehicle.radius + margin
        return min(wanted, _MAX_CLEARANCE_SHARE * min(gate.size) / 2)

    def _obstacle(self, course: Course, index: int) -> list[float]:
        """Outside a frame there is room to spare, so there it is made wider."""
        frame, sigma = course.frame(index), min(float(course.frame_sigmas[index]), 0.5)
        width = frame.frame_width + self._mission.settings.planning.frame_margin / 2 + sigma
        clearance = _OBSTACLE_SHARE * self._clearance(frame, sigma, course)
        return piece.frame_parameters(frame.position, frame.yaw, frame.size, width, clearance)


def _target(leg: _Leg, course: Course) -> Array:
    gate = course.gate(leg.number)
    return gate.position if leg.via is None else gate.via[leg.via]


def _seed(way: Array, speed: float, start_speed: float, is_detour: bool) -> tuple[Array, Array]:
    """Knots after the first, and durations, that follow straight lines at an easy pace.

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
