"""Between a sensor's own frame and the body's: its axes, its mount's rotation and its offset."""

from __future__ import annotations

import numpy as np

from racing_common.camera import Mount
from racing_common.geometry import Array, quaternion_product, rotation_matrix
from racing_common.hardware import Axes
from racing_common.signals import Imu, State

_FORWARD_FROM_AXES = {
    Axes.FORWARD_LEFT_UP: np.array([1.0, 0.0, 0.0, 0.0]),
    Axes.FORWARD_RIGHT_DOWN: np.array([0.0, 1.0, 0.0, 0.0]),
    Axes.OPTICAL: np.array([0.5, -0.5, 0.5, -0.5]),
}
_MAX_SPAN = 0.05  # s between two samples that still give an angular acceleration


class SensorFrame:
    """One object converts one stream of IMU samples, as it remembers the last rates."""

    def __init__(self, axes: Axes, mount: Mount) -> None:
        self._body_from_sensor = quaternion_product(mount.orientation, _FORWARD_FROM_AXES[axes])
        self._rotation = rotation_matrix(self._body_from_sensor)
        self._offset_body = np.array(mount.position)
        self._has_offset = any(mount.position)
        self._last: tuple[float, Array] | None = None  # a stamp and its rates

    def imu_to_body(self, imu: Imu) -> Imu:
        """What an IMU at the centre of mass, along the body's axes, would have read."""
        rates, force = self._rotation @ imu.rates_body, self._rotation @ imu.specific_force_body
        return Imu(imu.stamp, rates, force - self._lever_acceleration(imu.stamp, rates))

    def imu_to_sensor(self, imu: Imu) -> Imu:
        """The inverse of `imu_to_body`."""
        force = imu.specific_force_body + self._lever_acceleration(imu.stamp, imu.rates_body)
        return Imu(imu.stamp, imu.rates_body @ self._rotation, force @ self._rotation)

    def state_to_body(self, state: State, rates_body: Array | None = None) -> State:
        """The body's motion for the sensor's. ``rates_body`` replaces the sensor's own rates."""
        rates = self._rotation @ state.rates_body if rates_body is None else rates_body
        sensor_from_body = self._body_from_sensor * (1, -1, -1, -1)
        orientation = quaternion_product(state.orientation, sensor_from_body)
        position, velocity = self._lever(rotation_matrix(orientation), rates)
        return State(
            state.stamp, state.position - position, orientation, state.velocity - velocity, rates
        )

    def state_to_sensor(self, state: State) -> State:
        """The inverse of `state_to_body`."""
        position, velocity = self._lever(state.rotation, state.rates_body)
        return State(
            state.stamp,
            state.position + position,
            quaternion_product(state.orientation, self._body_from_sensor),
            state.velocity + velocity,
            state.rates_body @ self._rotation,
        )

    def _lever(self, rotation: Array, rates_body: Array) -> tuple[Array | float, Array | float]:
        """The sensor's position and velocity relative to the body's, in the reference frame."""
        if not self._has_offset:
            return 0.0, 0.0
        return rotation @ self._offset_body, rotation @ _cross(rates_body, self._offset_body)

    def _lever_acceleration(self, stamp: float, rates_body: Array) -> Array | float:
        if not self._has_offset:
            return 0.0
        last, self._last = self._last, (stamp, rates_body)
        acceleration = _cross(rates_body, _cross(rates_body, self._offset_body))
        if last is not None and 0 < stamp - last[0] < _MAX_SPAN:
            acceleration += _cross((rates_body - last[1]) / (stamp - last[0]), self._offset_body)
        return acceleration


def _cross(left: Array, right: Array) -> Array:
    """Several times quicker than ``np.cross`` for one pair."""
    (a, b, c), (x, y, z) = left.tolist(), right.tolist()
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x])
