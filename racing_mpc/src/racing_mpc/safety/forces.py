"""What the accelerometer says about the forces on the vehicle: drag, lost thrust and impacts."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import GRAVITY, UP, Array, clip_norm, norm
from racing_common.signals import Imu, State
from racing_common.vehicle import Vehicle

_SMOOTHING = 0.07  # s, enough to average out the rotors' vibration
_IMPACT_SMOOTHING, _MEAN_SMOOTHING = 0.015, 0.3  # s
_MAX_FORCE = 30 * GRAVITY  # m/s²; one wild sample must not linger in the filters
_ROTOR_LAG = 0.02  # s, on top of the command delay
_IMU_TIMEOUT = 0.05  # s, after which the force is taken from the odometry's velocity
_MAX_SPAN = 0.05  # s that one sample stands for
_CLEAR_RATE, _TURNED_SHARE = 1.5, 0.25  # rad/s commanded, and the least of it that flight delivers
_PINNED_TIME = 0.4  # s
# What flight alone can put on the accelerometer, with a wide margin. More is an impact.
_IMPACT_MARGIN = 25.0  # m/s²
_VIBRATION_SHARE = 0.5  # of the thrust
_MAX_THRUST_SCALE = 1.6
_MAX_DRAG_SCALE = 3.0  # times the vehicle's rotor drag, which grows with rotor speed
_MAX_BODY_DRAG = 0.03  # 1/m


class Forces:
    """Low-pass filters of the specific force and of the commanded thrust, with the same lag."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.force_body: Array = GRAVITY * UP  # m/s²
        self.mean_force_body: Array = GRAVITY * UP  # m/s², from the IMU alone
        self.rates_body = np.zeros(3)  # rad/s
        self.rocking = 0.0  # rad/s, the mean size of the roll and pitch rate
        self.thrust = 0.0  # m/s², commanded
        self.imu_stamp = -math.inf
        self.impact_stamp = -math.inf  # of the last one
        self._vehicle = vehicle
        self._commanded = self._delayed = 0.0  # m/s²
        self._commanded_rates = self._mean_commanded_rates = 0.0, 0.0  # rad/s, of roll and pitch
        self._unturned_for = 0.0  # s
        self._recent_force_body: Array = GRAVITY * UP
        self._state: State | None = None
        self._stamp, self._samples = -math.inf, 0

    @property
    def residual_body(self) -> Array:
        """The specific force that the commanded thrust does not explain, in m/s²."""
        residual: Array = self.force_body - self.thrust * UP
        return residual

    @property
    def is_pinned(self) -> bool:
        """Whether something keeps the vehicle from turning as it is commanded to."""
        return self._unturned_for > _PINNED_TIME

    def add_command(self, command: Array | None) -> None:
        """Takes the thrust (m/s²) and rates that are commanded from now on, if any are."""
        thrust, roll, pitch, _ = (0.0,) * 4 if command is None else command.tolist()
        self._commanded, self._commanded_rates = thrust, (roll, pitch)

    def assume_no_residual(self) -> None:
        """Call it while someone else sets the thrust, so that ours explains nothing."""
        self.thrust = self._delayed = self._commanded = float(self.force_body[2])
        self._commanded_rates = 0.0, 0.0

    def add_imu(self, imu: Imu) -> None:
        """Takes the next inertial sample."""
        if not imu.is_finite():
            return
        self.imu_stamp = imu.stamp
        force_body = clip_norm(imu.specific_force_body, _MAX_FORCE)
        span = self._filter(imu.stamp, force_body, imu.rates_body)
        self._samples += 1
        gain = max(_gain(span, _MEAN_SMOOTHING), 1 / self._samples)
        self.mean_force_body = self.mean_force_body + (force_body - self.mean_force_body) * gain
        change = force_body - self._recent_force_body
        self._recent_force_body = self._recent_force_body + change * _gain(span, _IMPACT_SMOOTHING)
        if self._is_impact(*self._recent_force_body.tolist()):
            self.impact_stamp = imu.stamp

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry, which stands in for an IMU that has stopped."""
        last, self._state = self._state, state
        if last is None or abs(state.stamp - self.imu_stamp) < _IMU_TIMEOUT:
            return
        if state.stamp > last.stamp:
            acceleration = (state.velocity - last.velocity) / (state.stamp - last.stamp)
            force_body = (acceleration + GRAVITY * UP) @ state.rotation
            self._filter(state.stamp, force_body, state.rates_body)

    def _filter(self, stamp: float, force_body: Array, rates_body: Array) -> float:
        span, self._stamp = min(max(stamp - self._stamp, 0.0), _MAX_SPAN), stamp
        lag, gain = self._vehicle.command_delay + _ROTOR_LAG, _gain(span, _SMOOTHING)
        self._delayed += (self._commanded - self._delayed) * _gain(span, lag)
        self.thrust += (self._delayed - self.thrust) * gain
        self.force_body = self.force_body + (force_body - self.force_body) * gain
        self.rates_body = self.rates_body + (rates_body - self.rates_body) * gain
        self.rocking += (norm(rates_body[:2]) - self.rocking) * gain
        (roll, pitch), (mean_roll, mean_pitch) = self._commanded_rates, self._mean_commanded_rates
        means = mean_roll + (roll - mean_roll) * gain, mean_pitch + (pitch - mean_pitch) * gain
        self._mean_commanded_rates, asked = means, math.hypot(*means)
        is_unturned = asked > _CLEAR_RATE and norm(self.rates_body[:2]) < _TURNED_SHARE * asked
        self._unturned_for = self._unturned_for + span if is_unturned else 0.0
        return span

    def _is_impact(self, x: float, y: float, z: float) -> bool:
        vehicle, speed = self._vehicle, norm(self._state.velocity) if self._state else 0.0
        limit = _IMPACT_MARGIN + (_MAX_DRAG_SCALE * vehicle.drag + _MAX_BODY_DRAG * speed) * speed
        limit += _VIBRATION_SHARE * abs(self.force_body[2])
        thrust = min(max(z, 0.0), _MAX_THRUST_SCALE * vehicle.max_thrust / vehicle.mass)
        return bool(math.hypot(x, y, z - thrust) > limit)


def _gain(span: float, time_constant: float) -> float:
    return 1 - math.exp(-span / time_constant)
