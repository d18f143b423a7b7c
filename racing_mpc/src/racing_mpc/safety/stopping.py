"""Chooses how to stop: along the path that was being flown, or by braking and swerving."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import GRAVITY, UP, Array, norm, yaw_of
from racing_common.mission import Mission
from racing_common.signals import Reference, State
from racing_mpc.follower import POSITION, VELOCITY, Follower
from racing_mpc.paths import MIN_LIFT, STEP, heading_point, sample_times, stop_along
from racing_mpc.safety.surroundings import Surroundings

_SWING_TIME = 0.2  # s in which the thrust is turned from flying on to braking
_ON_PATH = 1.0  # m from a path, within which the vehicle can still follow it
_VELOCITY_WEIGHT = 0.1  # m of that distance for each m/s of velocity error
_HARD_SHARE = 0.7  # of the level acceleration at full thrust, for a hard stop
_MIN_DURATION, _MAX_DURATION = 0.5, 20.0  # s of a free stop
_SWERVE_SHARE = 0.5  # of the braking, for moving aside meanwhile
_SWERVE_PEAK = 5.77  # the peak acceleration of a minimum-jerk move of 1 m in 1 s
_MAX_SWERVE = 1.5  # m
_FLOOR_GAP = 0.3  # m under the vehicle's centre that count as touching
_PATH_ERROR, _FREE_ERROR = 0.1, 0.5  # m by which each kind of stop may be missed, at speed
_ERROR_TIME = 0.5  # s in which that error builds up
_DRIFT = 0.2  # m/s²: dead reckoning is off by this times the time squared
_MAP_DOUBT = 0.035  # m for each metre ahead: the drift of odometry, and the error of a far gate
_RISK_SCALE = 0.15  # m of margin over which the risk falls by a factor e
_PREFERENCE = 0.02  # of risk that is accepted to keep to an earlier, gentler candidate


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
    """Finds the stop that keeps furthest from frames, walls, the floor and the geofence."""

    def __init__(self, mission: Mission, surroundings: Surroundings) -> None:
        vehicle = mission.vehicle
        self._surroundings, self._radius = surroundings, vehicle.radius
        self._braking = mission.settings.safety.braking
        level = math.sqrt((vehicle.max_thrust / vehicle.mass) ** 2 - GRAVITY**2)
        self._hard_braking = max(_HARD_SHARE * level, self._braking)

    def plan(
        self, state: State, force_body: Array, path: Reference | None, is_blind: bool = False
    ) -> Reference:
        """A path from ``state`` to a hover. ``force_body`` is what the accelerometer reads.

        ``path`` is what the vehicle was following. With ``is_blind`` the state is dead-reckoned, so
        the stop is hard, and clearance counts for less the later it comes.
        """
        brakings = (self._hard_braking,) if is_blind else (self._braking, self._hard_braking)
        candidates = []
        place = place_on(path, state)
        if place is not None:
            planned = place.here()[VELOCITY]
            pace = min(state.velocity.dot(planned) / (planned.dot(planned) + 1e-6), 1.0)
            for braking in brakings if pace > 0.5 or norm(state.velocity) < 1 else ():
                stop = stop_along(place, state.stamp, braking, max(pace, 0.0), _SWING_TIME)
                candidates.append((self._risks([stop], _PATH_ERROR, is_blind)[0], stop))
                if candidates[-1][0] < _PREFERENCE or (not is_blind and self._is_clear(stop)):
                    return stop
        acceleration = state.rotation @ force_body - GRAVITY * UP
        for braking in brakings:
            stops = _free_stops(state, acceleration, braking)
            candidates += zip(self._risks(stops, _FREE_ERROR, is_blind), stops)
        least = min(risk for risk, _ in candidates)
        return next(stop for risk, stop in candidates if risk <= 1.1 * least + _PREFERENCE)

    def must_stop_for_fence(self, state: State, path: Reference) -> bool:
        """Whether ``path`` crosses the geofence, and this is the last moment to stop inside."""
        speed = norm(state.velocity)
        reach = speed**2 / (2 * self._braking) + 2 * _SWING_TIME * speed
        flown = np.cumsum(np.linalg.norm(path.velocities, axis=1)) * path.step
        ahead = path.positions[: int(np.searchsorted(flown, reach)) + 1]
        return bool(self._surroundings.fence_distance(ahead).min() <= 0)

    def _margins(self, positions: Array) -> Array:
        world = self._surroundings
        limits = np.minimum(
            world.floor_distance(positions) - _FLOOR_GAP, world.fence_distance(positions)
        )
        margins: Array = np.minimum(world.clearance(positions) - self._radius, limits)
        return margins

    def _is_clear(self, stop: Reference) -> bool:
        """A stop that begins near something is clear if it gets no nearer."""
        margins = self._margins(stop.positions)
        return bool((margins - _map_doubt(stop.positions)).min() >= min(_PATH_ERROR, margins[0]))

    def _risks(self, stops: list[Reference], error: float, is_blind: bool) -> list[float]:
        """For stops of one duration: how likely each is to touch something, on a rough scale."""
        positions = np.array([stop.positions for stop in stops])
        times = np.arange(positions.shape[1]) * STEP
        pace = min(norm(stops[0].velocities[0]) / 10, 1.0)
        doubt = error * pace * np.minimum(times / _ERROR_TIME, 1.0) + is_blind * _DRIFT * times**2
        shortfall = (doubt + _map_doubt(positions) - self._margins(positions)) / _RISK_SCALE
        risks = np.where(shortfall < 0, np.exp(np.minimum(shortfall, 0.0)), 1 + shortfall)
        return list(risks.max(axis=1) + risks.mean(axis=1))


def _map_doubt(positions: Array) -> Array:
    """A stop is not planned again as the map improves, so what lies far ahead is uncertain."""
    doubt: Array = _MAP_DOUBT * np.linalg.norm(positions - positions[..., :1, :], axis=-1)
    return doubt


def _free_stops(state: State, acceleration: Array, braking: float) -> list[Reference]:
    """Stops in open space: straight on first, then moving aside, up, or both."""
    lag, velocity = _SWING_TIME / 2, state.velocity
    carried = velocity + lag * acceleration  # m/s, once the thrust has turned
    climb_time = carried[2] / (GRAVITY - MIN_LIFT)
    level_time = norm(carried[:2]) / braking
    duration = max(math.hypot(level_time, carried[2] / braking) + lag, climb_time, _MIN_DURATION)
    duration = min(duration, _MAX_DURATION)
    # A descent is arrested first, as the floor is usually the nearest thing.
    sink_time = min(max(-2 * carried[2] / braking + lag, _MIN_DURATION), duration)
    durations = np.array([duration, duration, sink_time if carried[2] < 0 else duration])

    times = sample_times(duration)[:, None]
    clock, decay = np.minimum(times, durations), np.exp(-np.minimum(times, durations) / lag)
    swung = lag * (1 - decay[-1])
    steady = -(velocity + acceleration * swung) / (durations - swung)
    excess = acceleration - steady
    accelerations = (steady + excess * decay) * (times < durations)
    velocities = velocity + steady * clock + excess * lag * (1 - decay)
    positions = state.position + velocity * clock + steady * clock**2 / 2
    positions += excess * lag * (clock - lag * (1 - decay))

    share = np.minimum(times / duration, 1.0)
    moved = share**3 * (10 - 15 * share + 6 * share**2)
    moving = 30 * (share * (1 - share)) ** 2 / duration
    turning = 60 * share * (1 - share) * (1 - 2 * share) / duration**2
    reach = min(_SWERVE_SHARE * braking * duration**2 / _SWERVE_PEAK, _MAX_SWERVE)
    course = math.atan2(carried[1], carried[0])
    left = np.array([-math.sin(course), math.cos(course), 0.0])
    ahead = heading_point(state.position, yaw_of(state.orientation))
    return [
        Reference(
            state.stamp,
            STEP,
            positions + moved * swerve,
            velocities + moving * swerve,
            accelerations + turning * swerve,
            np.broadcast_to(ahead, positions.shape),
        )
        for swerve in (reach * (side * left + up * UP) for up in (0, 0.7) for side in (0, 1, -1))
    ]
