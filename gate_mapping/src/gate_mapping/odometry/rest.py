"""Tells from the IMU whether a vehicle whose motors are off stands still, or is being carried."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import GRAVITY, norm
from racing_common.inertial.preintegration import Preintegrator

_WINDOW = 0.2  # s
_MAX_RATE = 0.1  # rad/s, which must exceed the gyroscope's bias
_MAX_FORCE_ERROR = 1.2  # m/s² between the force felt and gravity, likewise
_MAX_RATE_CHANGE, _MAX_FORCE_CHANGE = 0.02, 0.15  # between the window's halves, besides noise
_NOISE_SIGMAS = 4.0
_CARRIED = 0.6  # s of motion that are more than a knock


class RestDetector:
    """Call `update` a few times in each `_WINDOW`."""

    def __init__(self, imu: Preintegrator) -> None:
        self.is_resting = False
        self.since = -math.inf  # the start of the last window in which it was
        self.force_body = np.zeros(3)  # m/s², its mean in that window
        self.has_moved = False  # with its motors off, for longer than a knock or a touchdown lasts
        self._imu, self._calm = imu, math.inf  # and when it last rested or had its motors on
        self._has_flown = False  # since the last rest

    def update(self, motors_are_off: bool, may_rest: bool) -> bool:
        """Looks at the newest samples. True if the vehicle has just been put down by hand."""
        self._has_flown |= not motors_are_off
        start, last_rest = self._imu.newest - _WINDOW, self.since
        self.is_resting = may_rest and start >= self._imu.oldest and self._is_still(start)
        self._calm = start if self.is_resting or not motors_are_off else min(self._calm, start)
        self.has_moved = start - self._calm > _CARRIED
        if not self.is_resting:
            return False
        has_landed = self._has_flown and math.isfinite(last_rest)
        self.since, self._has_flown = start, False
        return start - last_rest > _CARRIED and not has_landed

    def _is_still(self, start: float) -> bool:
        half = _WINDOW / 2
        first = self._imu.between(start, start + half)
        second = self._imu.between(start + half, self._imu.newest)
        rates = first.turn[1:] * (2 / half), second.turn[1:] * (2 / half)
        self.force_body = (first.mean_force_body + second.mean_force_body) / 2
        variances = first.variances + second.variances
        rate_noise, *force_noises = np.sqrt(variances) * (_NOISE_SIGMAS / half)
        force_change = norm(first.mean_force_body - second.mean_force_body)
        return bool(
            max(norm(rates[0]), norm(rates[1])) < _MAX_RATE
            and abs(norm(self.force_body) - GRAVITY) < _MAX_FORCE_ERROR
            and norm(rates[0] - rates[1]) < _MAX_RATE_CHANGE + rate_noise
            and force_change < _MAX_FORCE_CHANGE + max(force_noises)
        )
