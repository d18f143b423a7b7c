"""Carries slow or late odometry forward to the present with the IMU."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Callable

from racing_common.history import has_restarted
from racing_common.inertial.imu_calibration import ImuCalibration
from racing_common.inertial.preintegration import Preintegrator
from racing_common.signals import Imu, State

_MAX_SPAN = 0.5  # s that are reckoned in one piece
_MAX_STEP = 0.1  # s between two samples that are still integrated
_BIAS_SPAN = 0.25  # s of dead reckoning that are compared with odometry at a time
_MAX_IMU_LAG = 0.03  # s behind the odometry, which the last sample then fills


class InertialPropagator:
    """Odometry is taken as true at its stamp, and the IMU bridges the time since.

    The IMU's biases are learnt on the way, so that `state` stays usable for the seconds that a
    landing takes after odometry has stopped. ``on_comparison`` is given each comparison that they
    are learnt from: the odometry at its start, and the dead reckoning and the odometry at its end.
    """

    def __init__(self, on_comparison: Callable[[State, State, State], None] | None = None) -> None:
        self._on_comparison = on_comparison
        self._imu = Preintegrator()
        self._state: State | None = None
        self._calibration = ImuCalibration()
        self._checkpoint: State | None = None

    @property
    def state(self) -> State | None:
        """The state at the newest IMU sample or odometry; None before the first odometry."""
        self._catch_up(0.0)
        return self._state

    @property
    def velocity_sigma(self) -> float:
        """What the accelerometer's noise adds to a comparison, in m/s on each axis."""
        imu = self._imu
        return math.sqrt(max(imu.between(imu.newest - _BIAS_SPAN, imu.newest).variances[1:]))

    def correct(self, odometry: State) -> None:
        """Takes the next odometry."""
        if not odometry.is_finite():
            return
        self._state, checkpoint, imu = odometry, self._checkpoint, self._imu
        span = odometry.stamp - checkpoint.stamp if checkpoint else math.inf
        is_due = (
            _BIAS_SPAN <= span < 1.5 * _BIAS_SPAN and odometry.stamp < imu.newest + _MAX_IMU_LAG
        )
        if checkpoint is not None and is_due and checkpoint.stamp >= imu.oldest:
            reckoned = self._carry(checkpoint, odometry.stamp)
            self._calibration.learn(reckoned, odometry, span)
            if self._on_comparison is not None:
                self._on_comparison(checkpoint, reckoned, odometry)
        if not 0 <= span < _BIAS_SPAN:
            self._checkpoint = odometry

    def restart_at(self, state: State) -> None:
        """Carries on from a guess, and learns nothing from it."""
        self._state, self._checkpoint = state, None

    def add_imu(self, imu: Imu) -> None:
        """Takes the next inertial sample."""
        if has_restarted(self._imu.newest, imu.stamp):
            self._imu, self._state, self._checkpoint = Preintegrator(), None, None
        elif imu.stamp > self._imu.newest + _MAX_STEP:
            self._catch_up(0.0)
            self._imu = Preintegrator()
        if imu.stamp > self._imu.newest:
            self._imu.add(imu)
            self._catch_up(_MAX_SPAN)

    def _catch_up(self, lag: float) -> None:
        state, imu = self._state, self._imu
        if state is not None and max(state.stamp + lag, imu.oldest) < imu.newest:
            self._state = self._carry(state, imu.newest)

    def _carry(self, state: State, end: float) -> State:
        """Of a time without samples, at most `_MAX_STEP` counts."""
        learnt, start = self._calibration, max(state.stamp, self._imu.oldest - _MAX_STEP)
        biases = learnt.rate_bias_body, learnt.force_bias_body
        increment = self._imu.between(start, end)
        return replace(
            increment.carry(state, end, *biases, learnt.gravity), rates_body=increment.rates_body
        )
