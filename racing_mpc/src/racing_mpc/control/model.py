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

# The state.
POSITION, ORIENTATION, VELOCITY, RATES = slice(0, 3), slice(3, 7), slice(7, 10), slice(10, 13)
STATE_SIZE = 13

# The input: thrust over the nominal mass (m/s²), and commanded body rates.
THRUST, RATE_COMMAND = 0, slice(1, 4)
INPUT_SIZE = 4

# The parameters of each stage. The first fifteen are a row of a `Follower`'s table.
TARGET = slice(0, 15)
THRUST_SCALE, WIND_ACCELERATION, DRAG, RATE_LAGS = 15, slice(16, 19), 19, slice(20, 23)
CAMERA_PAN, CAMERA_TILT = 23, 24
DISTURBANCE = slice(15, 19)  # the thrust scale and the push together
PARAMETER_SIZE = 25


def state_vector(state: State) -> Array:
    """A state as the model has it."""
    return np.concatenate([state.position, state.orientation, state.velocity, state.rates_body])


def vehicle_parameters(vehicle: Vehicle) -> Array:
    """One stage's parameters, with no target and no disturbance."""
    parameters, mount = np.zeros(PARAMETER_SIZE), vehicle.camera.mount
    parameters[THRUST_SCALE], parameters[DRAG] = 1.0, vehicle.drag
    parameters[RATE_LAGS] = vehicle.rate_time_constants
    parameters[[CAMERA_PAN, CAMERA_TILT]] = np.radians([mount.pan_deg, mount.tilt_deg])
    return parameters


def dynamics(state: Any, command: Any, parameters: Any) -> Any:
    """The state's derivative: a rigid body with rotor drag, whose rates lag their command."""
    orientation, velocity, rates = state[ORIENTATION], state[VELOCITY], state[RATES]
    axis = rotation_of(orientation)[:, 2]
    thrust = parameters[THRUST_SCALE] * command[THRUST]
    drag = _drag(thrust, parameters) * (velocity - axis * ca.dot(axis, velocity))
    real, imaginary = orientation[0], orientation[1:]
    return ca.vertcat(
        velocity,
        -ca.dot(imaginary, rates) / 2,
        (real * rates + ca.cross(imaginary, rates)) / 2,
        thrust * axis - drag + parameters[WIND_ACCELERATION] - GRAVITY * UP,
        (command[RATE_COMMAND] - rates) / parameters[RATE_LAGS],
    )


def residuals(state: Any, command: Any, parameters: Any) -> tuple[Any, Any]:
    """What the cost squares: the errors of the state, and those of the input.

    None of them depends on the quaternion's sign.
    """
    position, velocity, acceleration, jerk, look_at = ca.vertsplit(parameters[TARGET], 3)
    rotation = rotation_of(state[ORIENTATION])

    # Differential flatness gives the attitude, thrust and rates that fly the target exactly.
    force = acceleration + GRAVITY * UP - parameters[WIND_ACCELERATION]
    drag = _drag(_length(force), parameters)
    lift = _length(force + drag * velocity)
    axis = (force + drag * velocity) / lift
    turn = rotation.T @ (jerk + drag * acceleration) / lift

    state_errors = ca.vertcat(
        state[POSITION] - position,
        state[VELOCITY] - velocity,
        rotation[:, 2] - axis,
        _view_errors(rotation.T @ (look_at - position), parameters),
    )
    input_errors = ca.vertcat(
        parameters[THRUST_SCALE] * command[THRUST] - ca.dot(force, axis),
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
    x, y, z = ca.vertsplit(sight_body / _length(sight_body))
    pan = parameters[CAMERA_PAN]
    level = _length(ca.vertcat(x, y))
    return ca.vertcat(
        x - level * ca.cos(pan), y - level * ca.sin(pan), z - ca.sin(parameters[CAMERA_TILT])
    )


def _drag(thrust: Any, parameters: Any) -> Any:
    """Rotor drag grows with rotor speed, which is the square root of thrust."""
    return parameters[DRAG] * ca.sqrt(ca.fmax(thrust, 0.1) / GRAVITY)


def _length(vector: Any) -> Any:
    return ca.sqrt(ca.sumsqr(vector) + 1e-4)


def rotation_of(quaternion: Any) -> Any:
    """The matrix of a quaternion of any length, as the solver's iterates have."""
    skew = ca.skew(quaternion[1:])
    return ca.SX.eye(3) + (quaternion[0] * skew + skew @ skew) * (2 / ca.sumsqr(quaternion))
