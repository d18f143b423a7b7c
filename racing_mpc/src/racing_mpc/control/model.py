"""The MPC's model and cost, as casadi expressions.

Everything about the vehicle is a parameter, so one compiled solver serves them all.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from racing_common.geometry import GRAVITY, UP, Array
from racing_common.settings import MpcWeights
from racing_common.signals import State
from racing_common.vehicle import Vehicle
from racing_mpc import aerodynamics
from racing_mpc.aerodynamics import length

# The state.
POSITION, ORIENTATION, VELOCITY, RATES = slice(0, 3), slice(3, 7), slice(7, 10), slice(10, 13)
STATE_SIZE = 13

# The input: thrust over the nominal mass (m/s²), and commanded body rates.
THRUST, RATE_COMMAND = 0, slice(1, 4)
INPUT_SIZE = 4

# The parameters of each stage. The first fifteen are a row of a `Follower`'s table.
TARGET = slice(0, 15)
AIR, WIND, DISTURBANCE, RATE_LAGS = slice(15, 22), slice(22, 24), slice(24, 27), slice(27, 30)
LEARNT = slice(15, 30)  # those four together
CAMERA_PAN, CAMERA_TILT = 30, 31
PARAMETER_SIZE = 32

DISTURBANCE_TIME = 0.5  # s over which an unexplained acceleration is expected to fade
_LAG_SHARE = 0.4  # of an error along the path that counts, so a lack of thrust costs speed first
_SLOW = 3.0  # m/s below which errors count alike in all directions


def state_vector(state: State) -> Array:
    """A state as the model's vector."""
    return np.concatenate([state.position, state.orientation, state.velocity, state.rates_body])


def vehicle_parameters(vehicle: Vehicle) -> Array:
    """One stage's parameters, with no target and no disturbance."""
    parameters, mount = np.zeros(PARAMETER_SIZE), vehicle.camera.mount
    parameters[AIR] = aerodynamics.coefficients(vehicle)
    parameters[RATE_LAGS] = vehicle.rate_time_constants
    parameters[[CAMERA_PAN, CAMERA_TILT]] = np.radians([mount.pan_deg, mount.tilt_deg])
    return parameters


def dynamics(state: Any, command: Any, parameters: Any) -> Any:
    """The state's derivative: a rigid body in moving air, whose rates lag their command."""
    orientation, velocity, rates = state[ORIENTATION], state[VELOCITY], state[RATES]
    rotation = rotation_of(orientation)
    airspeed_body = rotation.T @ (velocity - ca.vertcat(parameters[WIND], 0))
    force_body = aerodynamics.specific_force(command[THRUST], airspeed_body, parameters[AIR])
    real, imaginary = orientation[0], orientation[1:]
    return ca.vertcat(
        velocity,
        -ca.dot(imaginary, rates) / 2,
        (real * rates + ca.cross(imaginary, rates)) / 2,
        rotation @ force_body + parameters[DISTURBANCE] - GRAVITY * UP,
        (command[RATE_COMMAND] - rates) / parameters[RATE_LAGS],
    )


def residuals(state: Any, command: Any, parameters: Any) -> tuple[Any, Any]:
    """The least-squares residuals of the state, and those of the input.

    None of them depends on the quaternion's sign.
    """
    position, velocity, acceleration, jerk, look_at = ca.vertsplit(parameters[TARGET], 3)
    rotation = rotation_of(state[ORIENTATION])

    # Differential flatness gives the attitude, thrust and rates that fly the target exactly.
    thrust, tilted, drag = aerodynamics.required_thrust(
        acceleration - parameters[DISTURBANCE],
        velocity - ca.vertcat(parameters[WIND], 0),
        parameters[AIR],
    )
    turn = rotation.T @ (jerk + drag * acceleration) / length(tilted)

    # As in contouring control, lag along the path costs less than error across it or in height.
    tangent = ca.vertcat(velocity[:2], 0) / ca.sqrt(ca.sumsqr(velocity) + _SLOW**2)
    weighting = ca.SX.eye(3) - (1 - _LAG_SHARE) * tangent @ tangent.T
    state_errors = ca.vertcat(
        weighting @ (state[POSITION] - position),
        weighting @ (state[VELOCITY] - velocity),
        rotation[:, 2] - tilted / length(tilted),
        _view_errors(rotation.T @ (look_at - position), parameters),
    )
    input_errors = ca.vertcat(
        command[THRUST] - thrust,
        command[RATE_COMMAND] - ca.vertcat(-turn[1], turn[0], 0),
        (command[RATE_COMMAND] - state[RATES])[:2],
    )
    return state_errors, input_errors


def residual_weights(weights: MpcWeights) -> tuple[Array, Array]:
    """The weight of each of `residuals`."""
    across, up = weights.view
    of_state = [*weights.position, *[weights.velocity] * 3, *[weights.attitude] * 3]
    of_input = [weights.thrust, *weights.rates, *[weights.torque] * 2]
    return np.array([*of_state, across, across, up]), np.array(of_input)


def _view_errors(sight_body: Any, parameters: Any) -> Any:
    """PAMPC's perception cost, on the unit sphere so that it holds behind the camera too."""
    x, y, z = ca.vertsplit(sight_body / length(sight_body))
    pan = parameters[CAMERA_PAN]
    level = length(ca.vertcat(x, y))
    return ca.vertcat(
        x - level * ca.cos(pan), y - level * ca.sin(pan), z - ca.sin(parameters[CAMERA_TILT])
    )


def rotation_of(quaternion: Any) -> Any:
    """The matrix of a quaternion of any length, as the solver's iterates have."""
    skew = ca.skew(quaternion[1:])
    return ca.SX.eye(3) + (quaternion[0] * skew + skew @ skew) * (2 / ca.sumsqr(quaternion))
