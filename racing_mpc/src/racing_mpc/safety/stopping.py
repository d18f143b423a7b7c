"""Chooses how to stop: along the path that was being flown, or by braking and swerving."""

from __future__ import annotations

import math
from typing import Iterator, NamedTuple

import numpy as np

from racing_common.geometry import GRAVITY, UP, Array, norm
from racing_common.mission import Mission
from racing_common.signals import Reference, State
from racing_mpc.follower import POSITION, VELOCITY, Follower
from racing_mpc.paths import STEP, stop_along
from racing_mpc.safety.evasion import STRAIGHT, TURNS, free_stops
from racing_mpc.safety.surroundings import Surroundings

_ON_PATH = 1.0  # m from a path, within which the vehicle can still follow it
_VELOCITY_WEIGHT = 0.1  # m of that distance for each m/s of velocity error
_HARD_SHARE = 0.7  # of the level acceleration at full thrust, for a hard stop
_BLIND_BRAKING = 20.0  # m/s²; near full thrust, the accelerometer's errors spoil dead reckoning
_IMMINENT = np.arange(1, 25) * STEP  # s ahead, within which a frame may be passed before braking

# How far the vehicle may be from where a stop means it to be, relative to the map. Each is a sigma.
_BASE_ERROR = 0.05  # m
_MAP_DRIFT = 0.02  # m for each metre ahead, as a stop is not planned again when the map moves
_INERTIAL_DRIFT = 0.08  # m/s and m/s²: dead reckoning is off by this times t + t²
_ERROR_TIME, _ERROR_SPEED = 0.4, 10.0  # s and m/s at which a stop's own error is reached
_HOVER_TIME = 1.0  # s for which the vehicle stays where it has stopped
_SOFT_SPEED = 1.0  # m/s, under which meeting the floor is a landing
_HEIGHT_RISK = 0.006  # for each metre of a descent on the IMU, which has drifted by its end
_TAIL = 2.2  # per sigma: the logistic tail meets the normal one at 3.5 sigma, and is wider beyond


class _Skill(NamedTuple):
    """What a controller can follow."""

    braking: float  # m/s², at most
    swing_time: float  # s in which it turns the thrust from flying on to braking
    error: float  # m, besides that of each `_Style`


class _Style(NamedTuple):
    """A way of stopping."""

    error: float  # m, the sigma with which it is tracked
    risk: float  # that it has by itself, so that a harsher one is only chosen for a reason


_MPC, _GEOMETRIC = _Skill(30.0, 0.2, 0.0), _Skill(18.0, 0.35, 0.12)
_GENTLE, _HARD = _Style(0.05, 0.0), _Style(0.12, 0.002)  # along the path
_GENTLE_FREE, _HARD_FREE, _TURNING = _Style(0.2, 0.003), _Style(0.25, 0.004), _Style(0.3, 0.006)


def place_on(path: Reference | None, state: State) -> Follower | None:
    """The place on a path that the vehicle has reached, or None if it has left the path."""
    if path is None:
        return None
    distances = np.linalg.norm(path.positions - state.position, axis=1)
    distances += _VELOCITY_WEIGHT * np.linalg.norm(path.velocities - state.velocity, axis=1)
    nearest = int(distances.argmin())
    velocity = path.velocities[nearest]
    lead = (state.position - path.positions[nearest]).dot(velocity) / (velocity.dot(velocity) + 1)
    place = Follower(path, state.stamp)
    place.progress = max(nearest * path.step + min(max(lead, -path.step), path.step), 0.0)
    return place if norm(place.here()[POSITION] - state.position) < _ON_PATH else None


class StopPlanner:
    """Finds the stop that is least likely to touch a frame, a wall, the floor or the geofence.

    So it threads a gate only if that is safer than stopping short of it and than turning away.
    """

    def __init__(
        self, mission: Mission, surroundings: Surroundings, is_for_mpc: bool = False
    ) -> None:
        """Unless it ``is_for_mpc``, its stops are for the geometric controller."""
        vehicle = mission.vehicle
        self._surroundings, self._radius = surroundings, vehicle.radius
        self._braking = mission.settings.safety.braking
        level = math.sqrt((vehicle.max_thrust / vehicle.mass) ** 2 - GRAVITY**2)
        self._skill = _MPC if is_for_mpc else _GEOMETRIC
        self._hard_braking = min(_HARD_SHARE * level, self._skill.braking)

    def plan(
        self, state: State, force_body: Array, path: Reference | None, is_blind: bool = False
    ) -> Reference:
        """A path from ``state`` to a hover. ``force_body`` is what the accelerometer reads.

        ``path`` is what the vehicle was following. With ``is_blind`` the state is dead-reckoned, so
        clearance counts for less the later it comes.
        """
        hard = max(min(self._hard_braking, _BLIND_BRAKING if is_blind else math.inf), self._braking)
        options: list[tuple[float, Reference]] = []
        for style, delay, stops in self._candidates(state, force_body, path, hard):
            risks = style.risk + self._risks(stops, style.error, delay, is_blind)
            options += zip(risks.tolist(), stops)
            if min(risk for risk, _ in options) < style.risk + _HARD.risk:
                break
        return min(options, key=lambda option: option[0])[1]

    def must_stop_for_fence(self, state: State, path: Reference) -> bool:
        """Whether ``path`` crosses the geofence, and this is the last moment to stop inside."""
        speed = norm(state.velocity)
        reach = speed**2 / (2 * self._braking) + 2 * self._skill.swing_time * speed
        flown = np.cumsum(np.linalg.norm(path.velocities, axis=1)) * path.step
        ahead = path.positions[: int(np.searchsorted(flown, reach)) + 1]
        return bool(self._surroundings.fence_distance(ahead).min() <= 0)

    def _candidates(
        self, state: State, force_body: Array, path: Reference | None, hard: float
    ) -> Iterator[tuple[_Style, float, list[Reference]]]:
        """From the mildest to the harshest, each with the seconds before it begins to brake."""
        place, gentle = place_on(path, state), self._braking
        swing = self._skill.swing_time
        if place is not None:
            planned = place.here()[VELOCITY]
            pace = min(max(state.velocity.dot(planned) / (planned.dot(planned) + 1e-6), 0.0), 1.0)
            if pace > 0.5 or norm(state.velocity) < 1:
                yield _GENTLE, 0.0, [stop_along(place, state.stamp, gentle, pace, swing)]
                clearances = self._surroundings.clearance(place.ahead(_IMMINENT)[:, POSITION])
                for delay in (0.0, float(_IMMINENT[clearances.argmin()])):
                    stop = stop_along(place, state.stamp, hard, pace, swing, delay)
                    yield _HARD, delay, [stop]
        acceleration = state.rotation @ force_body - GRAVITY * UP
        yield _GENTLE_FREE, 0.0, free_stops(state, acceleration, gentle, STRAIGHT)
        yield _HARD_FREE, 0.0, free_stops(state, acceleration, hard, STRAIGHT)
        if norm(state.velocity) > _ERROR_SPEED / 4:  # slower, a turn goes further than a stop
            yield _TURNING, 0.0, free_stops(state, acceleration, hard, TURNS)

    def _risks(self, stops: list[Reference], error: float, delay: float, is_blind: bool) -> Array:
        """For stops of one length: about how likely each is to touch something."""
        world, positions = self._surroundings, np.array([stop.positions for stop in stops])
        steps = np.linalg.norm(np.diff(positions, axis=1), axis=2)
        times = np.arange(steps.shape[1]) * STEP
        times[-1] += _HOVER_TIME
        pace = min(norm(stops[0].velocities[0]) / _ERROR_SPEED, 1.0)
        tracking = pace * np.interp(times - delay, (0.0, _ERROR_TIME), (_GENTLE.error, error))
        tracking += pace * self._skill.error * np.minimum(times / _ERROR_TIME, 1.0)
        drift = _BASE_ERROR + _MAP_DRIFT * np.cumsum(steps, axis=1)
        variances = tracking**2 + drift**2 + is_blind * (_INERTIAL_DRIFT * (times + times**2)) ** 2

        heights = world.floor_distance(positions)[:, 1:]
        hazards = [
            (np.where(steps > _SOFT_SPEED * STEP, heights, np.inf), 0.0),
            (world.fence_distance(positions)[:, 1:] + self._radius, 0.0),
            (_closest(np.minimum(world.room_distance(positions), 1e3), steps), 0.0),
            *(
                (_closest(frame.clearance(positions), steps), sigma)
                for frame, sigma in world.frames_near(positions)
            ),
        ]
        margins = [(gap - self._radius) / np.sqrt(variances + sigma**2) for gap, sigma in hazards]
        risks: Array = np.logaddexp(0.0, -_TAIL * np.min(margins, axis=2)).sum(axis=0)
        risks += is_blind * _HEIGHT_RISK * np.maximum(heights[:, -1], 0.0)
        return risks


def _closest(distances: Array, steps: Array) -> Array:
    """The least distance to a bar during each step. At speed, one fits between two samples."""
    before, after = distances[:, :-1], distances[:, 1:]
    along = (before**2 - after**2 + steps**2) / (2 * steps + 1e-9)
    passing = np.sqrt(np.maximum(before**2 - along**2, 0.0))
    nearer_end = np.minimum(before, after)
    return np.where((along > 0) & (along < steps) & (nearer_end > 0), passing, nearer_end)
