"""Estimates velocities for sources that give only poses, such as motion capture."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from racing_common.geometry import Array, norm, quaternion_product, rotation_matrix
from racing_common.history import has_restarted
from racing_common.signals import Imu, State

_POSITION_SIGMA = 0.002  # m
_JERK_DENSITY = 3000.0  # m²/s⁵, of a racing flight
_JERK_DENSITY_WITH_IMU = 10.0  # m²/s⁵, of what the IMU leaves unexplained
_FIRST_VARIANCES = (_POSITION_SIGMA**2, 10.0**2, 10.0**2)  # of position, velocity, acceleration
_IMU_TIMEOUT = 0.1  # s
_JITTER_MEMORY = 0.05  # the share of each new interval in the running estimates
_JUMP, _JUMP_SIGMAS = 0.1, 5.0  # a residual past so many metres plus so many sigmas is a jump
_ATTITUDE_JUMP = 0.3  # rad
_MAX_ANGULAR_ACCELERATION = 100.0  # rad/s²
_RATE_BASELINE = 0.025  # s between the two attitudes that give the body rates


@dataclass(frozen=True, eq=False)
class Pose:
    """A body's position and attitude in its source's reference frame."""

    stamp: float
    position: Array  # m
    orientation: Array  # (w, x, y, z)

    def is_finite(self) -> bool:
        """Whether every number is finite."""
        squares = self.position.dot(self.position) + self.orientation.dot(self.orientation)
        return math.isfinite(self.stamp + squares)


def turn_between(start: Array, end: Array) -> Array:
    """The rotation vector from one attitude to another, along the body's axes."""
    turn = quaternion_product(start * (1, -1, -1, -1), end)
    sine = norm(turn[1:])
    angle = math.copysign(2 * math.atan2(sine, abs(turn[0])), turn[0])
    vector: Array = turn[1:] * (angle / max(sine, 1e-12))
    return vector


class MotionEstimator:
    """A constant-acceleration Kalman filter. The pose itself passes through unchanged.

    With an IMU, the filter's acceleration is only what the accelerometer doesn't explain: gravity
    and bias. That changes slowly, so the velocity is smooth and doesn't lag, and the reference
    frame need not be level. A jump of the source leaves the velocities as they were.
    """

    def __init__(self) -> None:
        self._poses: deque[Pose] = deque()  # back to the start of the rate baseline
        self._mean = np.zeros((3, 3))  # rows: position, velocity, acceleration
        self._covariance = np.diag(_FIRST_VARIANCES)  # the same for each axis
        self._rates = np.zeros(3)
        self._imus: deque[Imu] = deque(maxlen=500)
        self._force: Array | None = None  # the last specific force, in the reference frame
        self._interval, self._jitter = 0.0, 0.0  # s, s²

    def add_imu(self, imu: Imu) -> None:
        """Optional. The sample must be along the axes of the tracked body, and on its clock."""
        if imu.is_finite():
            self._imus.append(imu)

    def add(self, pose: Pose) -> State | None:
        """The pose with its velocities, or None if it is not finite or is out of order."""
        if not pose.is_finite():
            return None
        if not self._poses or has_restarted(self._poses[-1].stamp, pose.stamp):
            self._restart(pose)
        elif pose.stamp <= self._poses[-1].stamp:
            return None
        else:
            span = pose.stamp - self._poses[-1].stamp
            self._predict(pose, span)
            self._correct(pose, self._position_variance(span))
            self._update_rates(pose, span)
        return State(pose.stamp, pose.position, pose.orientation, self._mean[1], self._rates)

    def _restart(self, pose: Pose) -> None:
        self._poses = deque([pose])
        self._mean = np.array([pose.position, np.zeros(3), np.zeros(3)])
        self._covariance = np.diag(_FIRST_VARIANCES)
        self._rates, self._force = np.zeros(3), None

    def _predict(self, pose: Pose, span: float) -> None:
        force, last_force = self._specific_force(pose), self._force
        self._force = force
        if force is not None and last_force is None:  # the IMU starts to explain the acceleration
            self._mean = self._mean - np.outer((0, 0, 1), force)
        elif force is None and last_force is not None:
            self._mean = self._mean + np.outer((0, 0, 1), last_force)
        transition = np.array([[1, span, span**2 / 2], [0, 1, span], [0, 0, 1]])
        self._mean = transition @ self._mean
        if force is not None:
            self._mean += np.outer((span**2 / 2, span, 0), force)
        powers = np.array([span**2 / 2, span, 1])
        noise = span * np.outer(powers, powers) / np.array([[5, 4, 3], [4, 3, 2], [3, 2, 1]])
        density = _JERK_DENSITY if force is None else _JERK_DENSITY_WITH_IMU
        self._covariance = transition @ self._covariance @ transition.T + density * noise

    def _specific_force(self, pose: Pose) -> Array | None:
        """Its mean since the last pose, in the reference frame; None without a live IMU."""
        samples = []
        while self._imus and self._imus[0].stamp <= pose.stamp:
            samples.append(self._imus.popleft())
        self._imus.extendleft(samples[-1:])  # it holds until the next one
        recent = [imu for imu in samples if imu.stamp > pose.stamp - _IMU_TIMEOUT]
        if not recent or pose.stamp - self._poses[-1].stamp > _IMU_TIMEOUT:
            return None
        rotation = rotation_matrix(pose.orientation) + rotation_matrix(self._poses[-1].orientation)
        force: Array = rotation @ sum(imu.specific_force_body for imu in recent) / (2 * len(recent))
        return force

    def _position_variance(self, span: float) -> float:
        """Poses that are stamped on arrival have uneven stamps, which is noise at speed."""
        self._interval = self._interval or span
        deviation = min(span - self._interval, 2 * self._interval)
        self._interval += _JITTER_MEMORY * deviation
        self._jitter += _JITTER_MEMORY * (deviation**2 - self._jitter)
        return float(_POSITION_SIGMA**2 + self._jitter * self._mean[1].dot(self._mean[1]))

    def _correct(self, pose: Pose, variance: float) -> None:
        residual = pose.position - self._mean[0]
        total = self._covariance[0, 0] + variance
        if norm(residual) > _JUMP + _JUMP_SIGMAS * math.sqrt(total):
            self._mean[0] = pose.position
            self._covariance[1, 1] += 1.0  # so that a wrong velocity can't pass for jumps for long
            return
        gain = self._covariance[0] / total
        self._mean += np.outer(gain, residual)
        self._covariance = self._covariance - total * np.outer(gain, gain)

    def _update_rates(self, pose: Pose, span: float) -> None:
        step = turn_between(self._poses[-1].orientation, pose.orientation)
        if norm(step - self._rates * span) > _ATTITUDE_JUMP + _MAX_ANGULAR_ACCELERATION * span**2:
            self._poses = deque([pose])
            return
        while len(self._poses) > 1 and self._poses[1].stamp <= pose.stamp - _RATE_BASELINE:
            self._poses.popleft()
        first = self._poses[0]
        baseline = pose.stamp - first.stamp
        if baseline > _RATE_BASELINE / 4:
            self._rates = turn_between(first.orientation, pose.orientation) / baseline
        self._poses.append(pose)
