"""Measurements of the vehicle's velocity: rest on the ground, drag, and external odometry."""

from __future__ import annotations

import math

import numpy as np

from gate_mapping.odometry.filter import (
    ATTITUDE,
    BODY_DRAG,
    FORCE_BIAS,
    FORCE_NOISE,
    GYRO_BIAS,
    ROTOR_DRAG,
    VELOCITY,
    WIND,
    ErrorStateFilter,
)
from gate_mapping.states import Variable, laid_out
from racing_common.geometry import GRAVITY, Array, norm
from racing_common.inertial.preintegration import Increment, cross_matrix
from racing_common.signals import State

_REST_SPEED = 0.01  # m/s, sigma
_REST_RATE = 0.0005  # rad/s·√s, besides the gyroscope's noise
_DRAG_ERROR = 0.02  # m/s²·√s, of the drag model at any speed
_DRAG_ERROR_SHARE = 0.03  # √s, and in proportion to the drag
_LEVER_ERROR = 0.003  # m·√s, as the IMU is never quite at the centre of mass
_MIN_AIRSPEED = 3.0  # m/s to learn the coefficients; at less, the wind's error shrinks them
_MIN_THRUST = 0.1  # of the weight, for the rotors' speed
_ODOMETRY_SIGMA = 0.1, 0.04  # m/s, and as a share of the speed
_OUTLIER = 25.0  # squared Mahalanobis distance
_ACROSS = np.eye(2, 3)


def fuse_rest(belief: ErrorStateFilter, increment: Increment) -> None:
    """The vehicle has stood still during the increment that was just predicted."""
    span = increment.span
    jacobian = laid_out(
        (6, len(belief.mean)), {VELOCITY: np.eye(6, 3), GYRO_BIAS: np.eye(6, 3, -3)}
    )
    rates = increment.turn[1:] * (2 / span)
    residual = np.append(-VELOCITY.of(belief.mean), rates - GYRO_BIAS.of(belief.mean))
    rate_variance = increment.variances[0] / span**2 + _REST_RATE**2 / span
    noise = np.diag([_REST_SPEED**2] * 3 + [rate_variance] * 3)
    belief.update(belief.innovate(residual, jacobian, noise))


def fuse_drag(belief: ErrorStateFilter, increment: Increment, before: State) -> None:
    """In flight, all that the accelerometer feels across the thrust axis is drag.

    Rotor drag is linear in the airspeed and in the rotors' speed, and body drag is quadratic.
    ``before`` is the state at the start of the increment that was just predicted.
    """
    mean, force = belief.mean, increment.mean_force_body
    axes = (before.rotation + belief.rotation).T[:2] / 2
    air = (before.velocity + VELOCITY.of(mean)) / 2
    air[:2] -= WIND.of(mean)
    air_body = axes.dot(air)
    rotor_speed = math.sqrt(max(force[2] / GRAVITY, _MIN_THRUST))  # over that at hover
    speeds = np.abs(air_body)
    linear, quadratic = ROTOR_DRAG.of(mean) * rotor_speed, BODY_DRAG.of(mean) * speeds
    drag = (linear + quadratic) * air_body
    residual = (force - FORCE_BIAS.of(mean) - FORCE_NOISE.of(mean))[:2] + drag

    by_velocity = -(linear + 2 * quadratic)[:, None] * axes
    by_coefficient = -air_body * (speeds > _MIN_AIRSPEED)
    derivatives: dict[Variable, Array] = {
        VELOCITY: by_velocity,
        WIND: -by_velocity[:, :2],
        ATTITUDE: by_velocity.dot(cross_matrix(air)),
        FORCE_BIAS: _ACROSS,
        FORCE_NOISE: _ACROSS,
        ROTOR_DRAG: by_coefficient * rotor_speed,
        BODY_DRAG: np.diag(by_coefficient * speeds),
    }
    jacobian = laid_out((2, len(mean)), derivatives)

    spin = belief.rates_body.dot(belief.rates_body)
    error = _DRAG_ERROR + _DRAG_ERROR_SHARE * norm(drag) + _LEVER_ERROR * spin
    innovation = belief.innovate(residual, jacobian, np.eye(2) * (error**2 / increment.span))
    if innovation.squared_distance < _OUTLIER:  # a knock is no drag
        belief.update(innovation)


def fuse_velocity(belief: ErrorStateFilter, velocity_body: Array) -> None:
    """External odometry's velocity along the body's axes, which does not depend on its drift."""
    velocity, to_body = VELOCITY.of(belief.mean), belief.rotation.T
    by_attitude = to_body.dot(cross_matrix(velocity))
    jacobian = laid_out((3, len(belief.mean)), {VELOCITY: to_body, ATTITUDE: by_attitude})
    sigma = _ODOMETRY_SIGMA[0] + _ODOMETRY_SIGMA[1] * norm(velocity)
    residual = velocity_body - to_body.dot(velocity)
    innovation = belief.innovate(residual, jacobian, np.eye(3) * sigma**2)
    if innovation.squared_distance < _OUTLIER:
        belief.update(innovation)
