"""Learns the command delay and the lag of the body rates in flight."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from racing_common.signals import State
from racing_common.vehicle import Vehicle
from racing_mpc.control.commands import CommandHistory
from racing_mpc.control.kalman import Layout, filter_step
from racing_mpc.native import NativeFunction

_STATE = Layout()
_RATES = _STATE.add(2, sigma=0.1, wander=0.5)  # rad/s, of roll and pitch
_DELAY = _STATE.add(1, sigma=0.012, wander=0.0001).start  # s
_LOG_LAG = _STATE.add(1, sigma=0.25, wander=0.004).start  # of a factor on the rates' lags

_SATURATION = 0.05  # √s; the model's error grows with angular acceleration, as rotors saturate
_RATE_NOISE = 0.1  # rad/s
_DELAY_RANGE = (-0.015, 0.05)  # s around the vehicle file's
_MIN_LAG, _MAX_LAG_FACTOR = 0.02, 2.5  # the MPC's integrator is unstable at shorter lags
_MAX_GAP = 0.04  # s between two states that are still compared
_SLOPE_SPAN = 0.005  # s to each side, over which the command's slope is measured


class ResponseFilter:
    """An EKF on the model that the MPC has: a rate follows its delayed command with a lag."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._step = NativeFunction(response_step)
        self._state, self._covariance, self._inputs = (each[0] for each in self._step.inputs)
        self._state[_DELAY] = delay = vehicle.command_delay
        self._covariance[:] = np.diag(_STATE.sigmas**2).ravel()
        self._lags = np.array(vehicle.rate_time_constants)
        self._least = max(delay + _DELAY_RANGE[0], 0.0), math.log(_MIN_LAG / self._lags[:2].min())
        self._most = delay + _DELAY_RANGE[1], math.log(_MAX_LAG_FACTOR)
        self._compared_until = -math.inf

    @property
    def delay(self) -> float:
        """Seconds from sending a command to its effect."""
        return float(self._state[_DELAY])

    @property
    def lags(self) -> tuple[float, float, float]:
        """The time constants of the three rates, in seconds."""
        factor = math.exp(self._state[_LOG_LAG])
        return factor * self._lags[0], factor * self._lags[1], self._lags[2]

    def update(self, last: State, state: State, commands: CommandHistory) -> None:
        """Takes two successive states of free flight."""
        span = state.stamp - last.stamp
        if not 0 < span < _MAX_GAP:
            return
        if last.stamp != self._compared_until:
            self._state[_RATES] = last.rates_body[:2]
        self._compared_until = state.stamp
        start, end = last.stamp - self.delay, state.stamp - self.delay
        earlier, acting, later = (
            commands.mean(start + shift, end + shift)[1:3]
            for shift in (-_SLOPE_SPAN, 0.0, _SLOPE_SPAN)
        )
        slope = (later - earlier) / (2 * _SLOPE_SPAN)
        known = acting, slope, state.rates_body[:2], self._lags[:2], (self.delay, span)
        np.concatenate([*known, self._least, self._most], out=self._inputs)
        self._step()
        (self._state[:],), (self._covariance[:],) = self._step.outputs


def response_step() -> Any:
    """A function of the state, its covariance and the inputs of `ResponseFilter.update`."""
    state, covariance, inputs = ca.SX.sym("x", 4), ca.SX.sym("P", 4, 4), ca.SX.sym("inputs", 14)
    acting, slope, measured, lags, times, least, most = ca.vertsplit(inputs, 2)
    assumed_delay, span = ca.vertsplit(times)
    command = acting - slope * (state[_DELAY] - assumed_delay)
    change = (command - state[_RATES]) * (1 - ca.exp(-span / lags / ca.exp(state[_LOG_LAG])))
    predicted, growth = ca.SX(state), span * _STATE.wander**2
    predicted[_RATES] += change
    growth[_RATES] += span * (_SATURATION * change / span) ** 2
    after, spread, _ = filter_step(state, covariance, predicted, growth, measured, _RATE_NOISE**2)
    after[[_DELAY, _LOG_LAG]] = ca.fmin(ca.fmax(after[[_DELAY, _LOG_LAG]], least), most)
    return ca.Function("response_step", [state, covariance, inputs], [after, spread])
