"""Carries slow or late odometry forward to the present with the IMU."""

from __future__ import annotations

from collections import deque
from typing import Callable

import numpy as np

from racing_common.geometry import (
    quaternion_from_rotation_vector,
    quaternion_product,
)
from racing_common.history import has_restarted
from racing_common.inertial.imu_calibration import ImuCalibration
from racing_common.signals import Imu, State

_MEMORY = 0.5  # s of IMU samples: the most that odometry may be late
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
        self._samples: deque[Imu] = deque()
        self._state: State | None = None
        self._calibration = ImuCalibration()
        self._checkpoint: State | None = None

    @property
    def state(self) -> State | None:
        """The state at the newest IMU sample or odometry; None before the first odometry."""
        if self._state is not None:
            self._state = self._integrate(self._state, np.inf)
        return self._state

    def correct(self, odometry: State) -> None:
        """Takes the next odometry."""
        if not odometry.is_finite():
            return
        self._state, checkpoint = odometry, self._checkpoint
        span = odometry.stamp - checkpoint.stamp if checkpoint else np.inf
        if checkpoint is not None and _BIAS_SPAN <= span < 1.5 * _BIAS_SPAN:
            reckoned = self._integrate(checkpoint, odometry.stamp)
            if self._samples and odometry.stamp - reckoned.stamp < _MAX_IMU_LAG:
                reckoned = self._step(reckoned, self._samples[-1], odometry.stamp)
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
        if self._samples and imu.stamp <= self._samples[-1].stamp:
            if not has_restarted(self._samples[-1].stamp, imu.stamp):
                return
            self._samples.clear()
            self._state = self._checkpoint = None
        self._samples.append(imu)
        if self._state is not None and self._state.stamp < imu.stamp - _MEMORY:
            self._state = self._integrate(self._state, np.inf)
        while self._samples[0].stamp < imu.stamp - 2 * _MEMORY:
            self._samples.popleft()

    def _integrate(self, state: State, until: float) -> State:
        newer = []
        for imu in reversed(self._samples):
            if imu.stamp <= state.stamp:
                break
            newer.append(imu)
        for imu in reversed(newer):
            if state.stamp >= until:
                break
            state = self._step(state, imu, min(imu.stamp, until))
        return state

    def _step(self, state: State, imu: Imu, stamp: float) -> State:
        span, learnt = min(stamp - state.stamp, _MAX_STEP), self._calibration
        rates = (state.rates_body + imu.rates_body) / 2 - learnt.rate_bias_body
        force = state.rotation.dot(imu.specific_force_body - learnt.force_bias_body)
        gained = (force + learnt.gravity) * span
        position = state.position + (state.velocity + gained / 2) * span
        turn = quaternion_from_rotation_vector(rates * span)
        orientation = quaternion_product(state.orientation, turn)
        return State(stamp, position, orientation, state.velocity + gained, imu.rates_body)
