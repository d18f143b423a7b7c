"""Dresses a simulated vehicle as the paper's hardware."""

from __future__ import annotations

import numpy as np

from racing_common.geometry import Array, quaternion_from_euler, quaternion_product, rotation_matrix
from racing_common.hardware import TwistFrame
from racing_common.inertial.sensor_frame import SensorFrame
from racing_common.signals import Imu, State
from racing_onboard.odometry import hardware_of
from racing_sim.delay import Delay
from racing_sim.scenario import Scenario

CAMERA_DELAY = 0.1  # s
COMMAND_DELAY = 0.02  # s
_ODOMETRY_DELAY = 0.05  # s
_ODOMETRY_RATE = 30.0  # Hz
_BOOT_TILT = 0.1  # rad, at most, at which the board stood when its odometry began


class Snapdragon:
    """Slow, late and drifting odometry and an IMU, with the vehicle file's axes and mounts.

    Unless that file says that it is level, the reference frame is z-down and tilted, as the board
    lay at boot.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._odometry = scenario.odometry()
        roll, pitch, yaw = np.random.default_rng([scenario.seed, 3]).uniform(-1, 1, 3)
        boot = quaternion_from_euler(_BOOT_TILT * roll, _BOOT_TILT * pitch, np.pi * yaw)
        self._hardware = hardware = hardware_of(scenario.mission.vehicle)
        self._to_boot = quaternion_product(quaternion_from_euler(roll=np.pi), boot)
        if hardware.odometry_is_level:
            self._to_boot = quaternion_from_euler(yaw=np.pi * yaw)
        self._imu_frame = SensorFrame(hardware.imu_axes, hardware.imu_mount)
        self._origin: Array | None = None
        self._link: Delay[State] = Delay(_ODOMETRY_DELAY)
        self._frames = 0

    def measure(self, truth: State) -> list[State]:
        """Takes the next true state; returns what the source publishes at that time.

        A vehicle that flies by camera and IMU may have no such source.
        """
        frames = int(truth.stamp * _ODOMETRY_RATE)
        if frames > self._frames and self._hardware.odometry_axes is not None:
            self._frames = frames
            self._link.put(truth.stamp, self._convert(self._odometry.measure(truth)))
        return list(self._link.take(truth.stamp))

    def sense(self, imu: Imu) -> Imu:
        """A sample at the centre of mass, as the IMU's driver publishes it."""
        return self._imu_frame.imu_to_sensor(imu)

    def _convert(self, body: State) -> State:
        source = self._hardware.odometry
        state = SensorFrame(source.axes, source.mount).state_to_sensor(body)
        if self._origin is None:
            self._origin = state.position
        rotation = rotation_matrix(self._to_boot)
        in_body = source.twist_frame is TwistFrame.BODY
        return State(
            state.stamp,
            rotation @ (state.position - self._origin),
            quaternion_product(self._to_boot, state.orientation),
            state.velocity @ state.rotation if in_body else rotation @ state.velocity,
            state.rates_body,
        )
