"""Learns thrust, drag and wind in flight, from the odometry's velocity."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from racing_common.geometry import GRAVITY, UP, Array, interpolate_quaternion
from racing_common.signals import State
from racing_common.vehicle import Air, Vehicle
from racing_mpc import aerodynamics
from racing_mpc.control import model
from racing_mpc.control.kalman import Layout, filter_step
from racing_mpc.native import NativeFunction

_AIR_BOUNDS = [0.5, 0, 0, 0, 0, 0, 0], [1.6, 4, 0.1, 2, 0.1, 0.1, 0.1]
_AIR_WANDER = [0.012, 0.015, 0.0003, 0.004, 0.0002, 0.0002, 0.0002]
_STATE = Layout()
_VELOCITY = _STATE.add(3, sigma=0.0, wander=0.05)  # m/s
_AIR = _STATE.add(aerodynamics.SIZE, aerodynamics.PRIOR_SIGMAS, _AIR_WANDER, _AIR_BOUNDS)
_WIND = _STATE.add(2, sigma=2.0, wander=0.25, bounds=(-12, 12))  # m/s
_DISTURBANCE = _STATE.add(3, sigma=0.0, wander=0.0, bounds=(-6, 6))  # m/s² that the model lacks

_CALIBRATED_SHARE = np.array([0.5, *[0.25] * 6])  # of the prior sigmas; the battery still varies
_DISTURBANCE_SIGMA = 0.08  # m/s² for each rad/s of the observer's bandwidth, in hover
_MIN_NOISE, _NOISE_TIME = 0.02, 1.0  # m/s, and the s over which the odometry's noise is averaged
_MAX_GAP = 0.15  # s between two states that are still compared


class ForceFilter:
    """An EKF over the velocity, the coefficients of `aerodynamics`, the wind and a disturbance."""

    def __init__(self, vehicle: Vehicle, bandwidth: float) -> None:
        self._step = NativeFunction(force_step)
        self._state, covariance, self._inputs = (each[0] for each in self._step.inputs)
        self._covariance = covariance.reshape(_STATE.size, _STATE.size)
        self.air, self.wind = self._state[_AIR], self._state[_WIND]
        self.disturbance = self._state[_DISTURBANCE]
        self.air[:] = aerodynamics.coefficients(vehicle)
        sigmas = _STATE.sigmas.copy()
        sigmas[_AIR] *= 1.0 if vehicle.air == Air() else _CALIBRATED_SHARE
        self._is_learning, self._bandwidth = bandwidth > 0, bandwidth
        self._covariance[:] = np.diag(sigmas**2) * self._is_learning
        self._variance = _MIN_NOISE**2
        self._compared_until = -np.inf

    @property
    def air_covariance(self) -> Array:
        """Of `air`."""
        covariance: Array = self._covariance[_AIR, _AIR]
        return covariance

    def update(self, last: State, state: State, thrust: float) -> None:
        """Takes two successive states of free flight, and the mean thrust command in between."""
        span = state.stamp - last.stamp
        if not (self._is_learning and 0 < span < _MAX_GAP):
            return
        if last.stamp != self._compared_until:
            self._state[_VELOCITY] = last.velocity
            self._covariance[_VELOCITY] = self._covariance[:, _VELOCITY] = 0.0
            self._covariance[_VELOCITY, _VELOCITY] = self._variance * np.eye(3)
        self._compared_until = state.stamp
        orientation = interpolate_quaternion(last.orientation, state.orientation, 0.5)
        scalars = thrust, span, self._variance, self._bandwidth
        np.concatenate([orientation, state.velocity, scalars], out=self._inputs)
        self._step()
        (self._state[:],), (self._covariance.flat[:],), ((square,),) = self._step.outputs
        square = min(max(square, _MIN_NOISE**2 / 2), 25 * self._variance)
        self._variance += (square - self._variance) * span / _NOISE_TIME


def force_step() -> Any:
    """A function of the state, its covariance and the inputs of `ForceFilter.update`."""
    state, covariance = ca.SX.sym("x", _STATE.size), ca.SX.sym("P", _STATE.size, _STATE.size)
    inputs = ca.SX.sym("inputs", 11)
    orientation, measured, scalars = ca.vertsplit(inputs, [0, 4, 7, 11])
    thrust, span, variance, bandwidth = ca.vertsplit(scalars)
    rotation = model.rotation_of(orientation)

    airspeed = state[_VELOCITY] - ca.vertcat(state[_WIND], 0)
    force = rotation @ aerodynamics.specific_force(thrust, rotation.T @ airspeed, state[_AIR])
    decay = ca.exp(-span / model.DISTURBANCE_TIME)
    predicted = ca.SX(state)
    predicted[_VELOCITY] += span * (force + state[_DISTURBANCE] - GRAVITY * UP)
    predicted[_DISTURBANCE] *= decay
    # The model's error grows with the forces that it describes.
    sigma = _DISTURBANCE_SIGMA * bandwidth * (thrust / GRAVITY + ca.norm_2(measured) / 15)
    growth = span * _STATE.wander**2
    growth[_DISTURBANCE] = (1 - decay**2) * sigma**2
    after, spread, errors = filter_step(state, covariance, predicted, growth, measured, variance)
    outputs = [ca.fmin(ca.fmax(after, _STATE.least), _STATE.most), spread, ca.sumsqr(errors) / 3]
    return ca.Function("force_step", [state, covariance, inputs], outputs)
