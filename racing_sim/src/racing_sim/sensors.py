"""Imperfect sensors: odometry that drifts, and a noisy IMU."""

from __future__ import annotations

import math

import numpy as np

from racing_common.anchor import Anchor
from racing_common.geometry import (
    GRAVITY,
    Array,
    norm,
    quaternion_from_rotation_vector,
    quaternion_product,
    yaw_rotation,
)
from racing_common.signals import Imu, State
from racing_sim.effects import Effects
from racing_sim.wander import Wander

# Odometry noise: position (m), attitude (rad), velocity (m/s), rates (rad/s).
_ODOMETRY_NOISE = np.repeat([0.005, 0.002, 0.02, 0.01], 3)
_WANDER_LENGTH = 100.0  # m over which the direction of drift changes
_DRIFT_SHAPE = np.array([1.0, 1.0, 0.3])  # odometry that senses gravity drifts less in height
_DOUBLING_SPEED = 30.0  # m/s at which `Effects.odometry_drift` is twice as large
_TILT_TIME = 5.0  # s over which the tilt error changes
_VELOCITY_TIME = 1.0  # s over which the velocity error changes

# Each for the gyroscope, then the accelerometer. The first three are RotorS's ADIS16448.
_IMU_DENSITY = np.repeat([3.394e-4, 0.004], 3)  # per √Hz
_IMU_TURN_ON_BIAS = np.repeat([0.0087, 0.196], 3)
_IMU_BIAS_WALK = np.repeat([3.8785e-5, 0.006], 3)  # per √s
_IMU_VIBRATION = np.repeat([0.05, 2.0], 3)  # RMS at hover
_IMU_RANGE = np.repeat([math.radians(2000), 16 * GRAVITY], 3)

_IDEAL = Effects()


class DriftingOdometry:
    """Odometry whose error grows with the distance flown.

    For every 100 m, ``drift`` percent adds ``drift`` metres in a slowly wandering direction and
    ``drift`` degrees of heading, always the same way round. Heading error bends all later motion.
    ``effects`` may raise the drift, and add errors of scale, tilt and velocity.
    """

    def __init__(
        self, drift: float, anchor: Anchor, rng: np.random.Generator, effects: Effects = _IDEAL
    ) -> None:
        self._drift, self._effects, self._rng = drift, effects, rng
        self._turn_sign = rng.choice([-1, 1])
        self._direction = Wander(_DRIFT_SHAPE, _WANDER_LENGTH, rng)
        self._tilt = self._velocity_error = None
        if effects.odometry_tilt_deg:
            sigma = math.radians(effects.odometry_tilt_deg) / math.sqrt(2)
            self._tilt = Wander(np.array([sigma, sigma, 0.0]), _TILT_TIME, rng)
        if effects.odometry_velocity:
            sigma = effects.odometry_velocity / math.sqrt(3)
            self._velocity_error = Wander(np.full(3, sigma), _VELOCITY_TIME, rng)
        self._last: State | None = None
        self.anchor = anchor  # from the world to the odometry frame, as it stands now

    def measure(self, truth: State) -> State:
        """The odometry for the next true state."""
        elapsed = 0.0
        if self._last is not None:
            elapsed = max(truth.stamp - self._last.stamp, 0.0)
            self._move_anchor(truth, truth.position - self._last.position)
        self._last = truth
        state = self.anchor.state(truth)
        orientation, velocity = state.orientation, state.velocity
        if self._tilt is not None:
            tilt = quaternion_from_rotation_vector(self._tilt.advance(elapsed))
            orientation = quaternion_product(tilt, orientation)
        if self._velocity_error is not None:
            velocity = velocity + norm(velocity) * self._velocity_error.advance(elapsed)
        noise = self._rng.standard_normal(12) * _ODOMETRY_NOISE
        return State(
            truth.stamp,
            state.position + noise[:3],
            quaternion_product(orientation, quaternion_from_rotation_vector(noise[3:6])),
            velocity * (1 + self._effects.odometry_scale) + noise[6:9],
            state.rates_body + noise[9:],
        )

    def _move_anchor(self, truth: State, step: Array) -> None:
        distance, effects = norm(step), self._effects
        at_speed = effects.odometry_drift * (1 + norm(truth.velocity) / _DOUBLING_SPEED)
        share = max(self._drift, at_speed) / 100
        slip = self._direction.advance(distance)
        reported = self.anchor.points(truth.position + effects.odometry_scale * step)
        reported = reported + slip * (share * distance / norm(slip))
        yaw = self.anchor.yaw + math.radians(share) * self._turn_sign * distance
        self.anchor = Anchor(yaw, reported - yaw_rotation(yaw) @ truth.position)


class NoisyImu:
    """White noise and a turn-on bias. ``effects`` may add a bias walk, and vibration that clips."""

    def __init__(self, period: float, rng: np.random.Generator, effects: Effects = _IDEAL) -> None:
        self._sigma = _IMU_DENSITY / math.sqrt(period)
        self._bias = rng.standard_normal(6) * _IMU_TURN_ON_BIAS
        self._walk = _IMU_BIAS_WALK * effects.imu_bias_walk * math.sqrt(period)
        self._vibration = _IMU_VIBRATION * effects.imu_vibration
        self._effects, self._rng = effects, rng

    def measure(self, exact: Imu, rotor_speed: float = 0.0) -> Imu:
        """The reading for an exact sample, with the rotors at a multiple of their hover speed."""
        if self._effects.imu_bias_walk:
            self._bias = self._bias + self._rng.standard_normal(6) * self._walk
        # The rotors turn faster than the IMU samples, so their vibration aliases to white noise.
        sigma = np.hypot(self._sigma, self._vibration * rotor_speed)
        error = self._bias + self._rng.standard_normal(6) * sigma
        reading = np.concatenate([exact.rates_body, exact.specific_force_body]) + error
        if self._effects.imu_vibration:
            reading = np.minimum(np.maximum(reading, -_IMU_RANGE), _IMU_RANGE)
        return Imu(exact.stamp, reading[:3], reading[3:])
