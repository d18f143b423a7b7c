"""A geometric controller, which flies when the MPC can't."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import GRAVITY, UP, Array, clip_norm, norm
from racing_common.settings import MpcSettings
from racing_common.signals import State
from racing_common.vehicle import Vehicle
from racing_mpc.follower import ACCELERATION, JERK, POSITION, VELOCITY, Follower

VELOCITY_GAIN = 4.5  # 1/s
POSITION_GAIN = 8.0  # 1/s²
_ATTITUDE_GAIN = 9.0  # 1/s
_RATE_LAG = 0.04  # s by which rates are commanded early, besides the command delay
_MIN_LIFT = 3.0  # m/s²
_MAX_TILT = math.radians(82)  # a racing line banks this far
_MAX_FEEDBACK = 10.0  # m/s²
_MAX_FEED_FORWARD = 0.7  # of the rate limit; a step in a path's acceleration would ask for more


def input_bounds(vehicle: Vehicle, settings: MpcSettings) -> tuple[Array, Array]:
    """The least and the most thrust (m/s²) and body rates that are ever commanded."""
    least, most = np.array(settings.thrust_shares) * vehicle.max_thrust / vehicle.mass
    rates = np.array(vehicle.max_rates)
    return np.append(least, -rates), np.append(most, rates)


def follow(
    state: State, path: Follower, delay: float, bounds: tuple[Array, Array], residual_body: Array
) -> Array:
    """`track`, for a command that will act ``delay`` seconds after ``state``."""
    target, soon = path.ahead(np.array([0.0, delay + _RATE_LAG]))
    target[JERK] = soon[JERK]
    target[ACCELERATION] = (target[ACCELERATION] + soon[ACCELERATION]) / 2  # thrust acts sooner
    return track(state, target, bounds, residual_body)


def track(state: State, target: Array, bounds: tuple[Array, Array], residual_body: Array) -> Array:
    """Thrust (m/s²) and rates that follow one row of a `Follower`.

    ``residual_body`` is the specific force that acts besides the commanded thrust, such as drag.
    """
    feedback = POSITION_GAIN * (target[POSITION] - state.position)
    feedback += VELOCITY_GAIN * (target[VELOCITY] - state.velocity)
    acceleration = target[ACCELERATION] + clip_norm(feedback, _MAX_FEEDBACK)
    command = accelerate(state, acceleration - state.rotation @ residual_body, bounds, 1.0)
    x, y, _ = target[JERK] @ state.rotation / max(norm(acceleration + GRAVITY * UP), GRAVITY)
    command[1:3] += clip_norm(np.array([-y, x]), _MAX_FEED_FORWARD * bounds[1][1])
    bounded: Array = np.clip(command, *bounds)
    return bounded


def accelerate(
    state: State, acceleration: Array, bounds: tuple[Array, Array], thrust_scale: float
) -> Array:
    """Thrust (m/s²) and rates that tilt the vehicle towards an acceleration. Height comes first."""
    lower, upper = bounds
    most = upper[0] * thrust_scale
    lift = min(max(GRAVITY + acceleration[2], _MIN_LIFT), most)
    sideways = min(lift * math.tan(_MAX_TILT), math.sqrt(most**2 - lift**2))
    force_body = (clip_norm(acceleration * (1, 1, 0), sideways) + lift * UP) @ state.rotation
    x, y, z = force_body / norm(force_body)
    # The axis of the shortest turn. From exactly upside down, any axis will do.
    axis = np.array([-y, x]) / math.hypot(x, y) if math.hypot(x, y) > 1e-9 else np.array([1.0, 0.0])
    rates = _ATTITUDE_GAIN * math.atan2(math.hypot(x, y), z) * axis
    command: Array = np.clip([force_body[2] / thrust_scale, *rates, 0.0], lower, upper)
    return command
