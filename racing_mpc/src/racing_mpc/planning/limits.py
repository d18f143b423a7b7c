"""The limits and targets of each piece of the racing line."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from racing_common.gate import POLE_RADIUS
from racing_common.geometry import GRAVITY, Array, norm
from racing_common.mission import Mission
from racing_common.vehicle import OnboardCamera
from racing_mpc import aerodynamics
from racing_mpc.planning import piece
from racing_mpc.planning.course import Course
from racing_mpc.planning.line import lowest_height, speed_limit
from racing_mpc.planning.sight import half_view, is_in_plain_view
from racing_mpc.speed_caps import FIRST_LAP_SIGMA, SIGHT

_RUN_OUT_TIME_WEIGHT = 0.3  # time weight after the last gate: low, so it brakes only afterwards
_PASS_DEPTH = 0.4  # m that the line must go through a gate before it may turn back
_RUN_UP = 0.25  # m before a gate that it must reach, or it could back in and leave uncounted
_NARROW_RUN_UP = 2.5  # m, the same with a narrow camera, which needs that for a look at the gate
_LAST_DEPTH = 2.0  # m, the same at the last gate of the race, where there is room
# Of half an opening; the rest allows an oblique crossing. A narrow camera needs a squarer one.
_MAX_CLEARANCE_SHARES = 0.85, 0.93
_BLIND_CLEARANCE_SHARE = 0.94  # the same for one that may be flown on the map alone
_OBSTACLE_SHARE = 0.8  # of the clearance in an opening, kept everywhere else along the line
_URGENT_BRAKING = 1.5  # times the usual braking, for a gate or a sensor in doubt
_POLE_RANGE = 3.0  # m from a piece's chord within which a flag counts
_MIN_ACCELERATION = 4.0  # m/s²
_WALL_DRIFT, _MAX_WALL_DRIFT = 0.01, 0.4  # more gap to walls, per metre from the start and in m
# m more above the floor for each metre from a gate: with odometry, and if only gates give height
_HEIGHT_DRIFT, _BLIND_HEIGHT_DRIFT = 0.05, 0.15
_SAFE_HEIGHT = 1.1  # m, up to which that applies on the way to what stands on the floor
_IDLE_RESERVE = 0.09  # of full thrust; near idle, the rotors have no torque left to steer with
_WIDE_VIEW = math.radians(40)  # half of an image's height that finds its gates again unaided
_VIEW_SHARE = 0.75  # of the image, within which a whole gate shows
_VIEW_WEIGHT = 1.2
_FIRST_THRUST = 1.8  # times the hover thrust, which a plan may use without proof


@dataclass(frozen=True)
class Leg:
    """What a piece leads to."""

    number: int  # the gate; one past the last for the run-out
    via: int | None  # one of that gate's via points, or else the gate itself
    arrives: bool  # whether this piece ends there
    leaves: int | None = None  # the gate at which this piece began, if any

    def target(self, course: Course) -> Array:
        """What it leads to or past."""
        gate = course.gate(self.number)
        return gate.position if self.via is None else gate.via[self.via]


def line_parameters(
    mission: Mission, course: Course, knots: Array, legs: list[Leg], end_speed: float
) -> Array:
    """A row of `piece` parameters for each piece of a line that ends at ``end_speed``."""
    racing, points = mission.settings.racing, knots[:, :3]
    parameters = piece.default_parameters(len(legs))
    _set_vehicle(parameters, mission, course, legs)
    gaps = course.frame_gaps(points[:-1], points[1:])
    _set_room(parameters, mission, course, points)
    if course.is_flag.any():
        _set_poles(parameters, course, points, legs, gaps)
    racing_on = [leg.number < course.passes for leg in legs]
    parameters[:, piece.TIME_WEIGHT] = np.where(racing_on, 1.0, _RUN_OUT_TIME_WEIGHT)

    numbers = [min(leg.number, course.passes - 1) for leg in legs]
    gates = [course.aim(number) for number in numbers]
    distances = np.linalg.norm(points[1:] - gates, axis=1).tolist()
    speeds = np.array([speed_limit(mission, course, *each) for each in zip(numbers, distances)])
    # When the speed limit drops, allow for the distance that braking to it takes.
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    braked = knots[0, 3:6].dot(knots[0, 3:6])
    braking, arcs = mission.settings.safety.braking, np.cumsum(lengths)
    # For a gate or a sensor in doubt it brakes at once, or each replan would put that off again.
    if (
        course.is_unsure(course.past_flags(numbers[0]))
        or braked > (1.1 * course.envelope.speed_limit) ** 2
    ):
        braked -= 2 * _URGENT_BRAKING * braking * arcs
    else:
        braked -= 2 * braking * (arcs - lengths)
    speeds = np.where(braked > (1.1 * speeds) ** 2, np.sqrt(np.abs(braked)), speeds)
    parameters[:, piece.SPEED] = speeds
    parameters[:, piece.GOAL], parameters[:, piece.NEAR] = gates, np.maximum(distances, SIGHT)
    parameters[:, piece.GAIN] = mission.settings.safety.braking
    parameters[:, piece.TOP_SPEED] = min(mission.settings.race.speed, course.envelope.speed_limit)
    parameters[:, piece.ACCELERATION] = np.maximum(racing.agility * speeds, _MIN_ACCELERATION)
    parameters[:, piece.END_SPEED] = 2 * mission.settings.race.speed + 10
    parameters[-1, piece.END_SPEED] = end_speed
    if mission.is_on_gates:
        watched = [
            leg.number < course.passes and course.gate(leg.number).is_detectable for leg in legs
        ]
        parameters[watched, piece.VIEW] = _view(mission.vehicle.camera)
    gaps[:, course.is_flag] = np.inf
    parameters[:, piece.LOWEST] = _lowest(mission, course, numbers, gaps.min(axis=1))

    for row, leg in zip(parameters, legs):
        if leg.arrives and leg.via is None:
            row[piece.ENDS_AT_GATE] = 1.0
            run_up = _NARROW_RUN_UP if row[piece.VIEW][2] > 0 else _RUN_UP
            row[piece.RUN_UP] = max(course.pass_depth(leg.number), run_up)
            row[piece.TARGET] = _opening(mission, course, leg.number)
        elif leg.arrives:
            row[piece.ENDS_AT_POINT] = 1.0
            row[piece.TARGET][:3] = leg.target(course)
        elif leg.leaves is not None:
            gate = course.gate(leg.leaves)
            row[piece.DEPTH] = max(course.pass_depth(leg.leaves), _PASS_DEPTH)
            if leg.number == course.passes:
                run_out = norm(course.on_axis(leg.leaves, _LAST_DEPTH) - course.aim(leg.leaves))
                row[piece.DEPTH] = max(run_out, _PASS_DEPTH)
            row[piece.TARGET] = piece.frame_parameters(gate, 0.0, 0.0)

    nearest = np.argsort(gaps, axis=1)[:, : min(np.count_nonzero(~course.is_flag), 2)]
    obstacles = {index: _frame(mission, course, index) for index in set(nearest.ravel().tolist())}
    for slot, indices in zip(piece.FRAMES, (*nearest.T, *nearest.T)):
        parameters[:, slot] = [obstacles[index] for index in indices.tolist()]
    return parameters


def _lowest(mission: Mission, course: Course, numbers: list[int], gaps: Array) -> Array:
    """How low each piece may go. The further it is from a gate, the less sure is the floor."""
    aims = np.array([course.aim(number) for number in numbers])
    entries = mission.track.gates
    lowest, drift = lowest_height(mission, course, *aims), _HEIGHT_DRIFT
    is_low = [entries[number % len(entries)].is_on_floor for number in numbers]
    wanted = np.where(is_low, course.floor + _SAFE_HEIGHT, lowest)
    if mission.is_on_gates:
        wanted, drift = np.maximum(aims[:, 2] - 0.5, wanted), _BLIND_HEIGHT_DRIFT
    heights: Array = np.clip(wanted, lowest, lowest + drift * np.maximum(gaps, 0.0))
    return heights


def _view(camera: OnboardCamera) -> tuple[float, float, float]:
    """The narrower the image, the more a plan must do to keep its gate in it."""
    weight = _VIEW_WEIGHT * max(1 - half_view(camera) / _WIDE_VIEW, 0.0)
    return math.radians(camera.mount.tilt_deg), _VIEW_SHARE * half_view(camera), weight


def _set_vehicle(parameters: Array, mission: Mission, course: Course, legs: list[Leg]) -> None:
    """Fills in the learnt model, and the share of its limits that each leg has earned."""
    vehicle, settings, envelope = mission.vehicle, mission.settings, course.envelope
    learnt = replace(vehicle, air=envelope.air, drag=envelope.rotor_drag)
    parameters[:, piece.AIR] = aerodynamics.coefficients(learnt)
    parameters[:, piece.WIND] = envelope.wind
    efforts = envelope.efforts.take([leg.number for leg in legs], mode="wrap")
    full, hover = vehicle.max_thrust / vehicle.mass, GRAVITY / envelope.air.thrust_scale
    allowed = hover + efforts * (settings.racing.thrust_share * full - hover)
    proven = max(envelope.thrust_share * full, _FIRST_THRUST * hover)
    parameters[:, piece.THRUST] = np.minimum(allowed, proven)
    parameters[:, piece.IDLE] = (settings.mpc.thrust_shares[0] + _IDLE_RESERVE) * full
    parameters[:, piece.RATE] = efforts * settings.racing.rate_share * min(vehicle.max_rates[:2])
    parameters[:, piece.LIFT] = settings.racing.min_lift


def _set_room(parameters: Array, mission: Mission, course: Course, points: Array) -> None:
    room, starts, ends = course.room, points[:-1], points[1:]
    if not room.is_empty:
        parameters[:, piece.WALLS] = room.nearest_walls(starts, ends, 2).reshape(len(ends), -1)
        parameters[:, piece.PILLARS] = room.nearest_pillars(starts, ends, 2).reshape(len(ends), -1)
    drift = _WALL_DRIFT * np.linalg.norm(ends - mission.track.start_position, axis=1)
    gap = mission.vehicle.radius + mission.settings.planning.frame_margin + course.envelope.margin
    parameters[:, piece.WALL_GAP] = gap + np.minimum(drift, _MAX_WALL_DRIFT)
    # The climb out of a gate that is flown upwards must stay under the geofence.
    parameters[:, piece.CEILING] = np.minimum(
        room.ceiling, course.highest + parameters[:, piece.WALL_GAP]
    )


def _set_poles(
    parameters: Array, course: Course, points: Array, legs: list[Leg], gaps: Array
) -> None:
    """Lets the flags near each piece compete with the room's pillars for its slots."""
    flags = [leg.number for leg in legs if leg.arrives and course.gate(leg.number).is_flag]
    berths = {course.frame_of(number): course.lane(number).berth for number in flags}
    near = (gaps < _POLE_RANGE) & course.is_flag
    for index in np.flatnonzero(near.any(axis=1)).tolist():
        row, leg = parameters[index], legs[index]
        pillars = row[piece.PILLARS].reshape(2, 4).tolist()
        number = leg.number if leg.arrives and leg.via is None else leg.leaves
        for frame in np.flatnonzero(near[index]).tolist():
            if frame not in berths:
                berths[frame] = course.berth(frame)
            pole, berth = course.frame(frame), berths[frame]
            if number is not None:  # a berth must not push the line out of an opening
                berth = min(berth, float(pole.clearance(course.aim(number))) + POLE_RADIUS)
            x, y, z = pole.position.tolist()
            spare = berth - row[piece.WALL_GAP]
            pillars.append([x, y, spare, z + pole.size[1] / 2 + spare])
        middle = points[index : index + 2, :2].mean(axis=0).tolist()
        pillars.sort(key=lambda pillar: math.dist(pillar[:2], middle) - pillar[2])
        row[piece.PILLARS] = pillars[0] + pillars[1]


def _opening(mission: Mission, course: Course, number: int) -> list[float]:
    gate = course.gate(number)
    if gate.is_flag:
        lane = course.lane(number)
        return piece.frame_parameters(gate, 0.0, lane.berth, lane.heights)
    clearance = _clearance(mission, course, course.frame_of(number), course.sigma(number))
    return piece.frame_parameters(gate, 0.0, clearance)


def _clearance(mission: Mission, course: Course, index: int, sigma: float) -> float:
    """The distance to keep from a frame in its opening."""
    racing, gate = mission.settings.racing, course.frame(index)
    if course.passed < len(mission.track.gates) and mission.settings.race.vision:
        sigma = max(sigma, FIRST_LAP_SIGMA)
    margin = racing.gate_margin + racing.margin_sigmas * sigma + course.envelope.margin
    wanted = mission.vehicle.radius + margin
    if is_in_plain_view(gate):
        is_narrow = mission.is_on_gates and _view(mission.vehicle.camera)[2] > 0
        return min(wanted, _MAX_CLEARANCE_SHARES[is_narrow] * min(gate.size) / 2)
    return min(max(wanted, course.berth(index)), _BLIND_CLEARANCE_SHARE * min(gate.size) / 2)


def _frame(mission: Mission, course: Course, index: int) -> list[float]:
    """A frame as an obstacle. It is widened outwards, where there is room to spare."""
    frame, sigma = course.frame(index), min(float(course.frame_sigmas[index]), 0.5)
    width = frame.frame_width + mission.settings.planning.frame_margin / 2 + sigma
    clearance = _OBSTACLE_SHARE * _clearance(mission, course, index, sigma)
    return piece.frame_parameters(frame, width, clearance)
