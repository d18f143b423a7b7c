"""Dresses a simulated vehicle as the paper's hardware."""

from __future__ import annotations

import numpy as np

from racing_common.geometry import Array, quaternion_from_euler, quaternion_product, rotation_matrix
from racing_common.signals import State
from racing_onboard.odometry import HALF_ROLL
from racing_sim.delay import Delay
from racing_sim.scenario import Scenario

CAMERA_DELAY = 0.1  # s
COMMAND_DELAY = 0.02  # s
_ODOMETRY_DELAY = 0.05  # s
_ODOMETRY_RATE = 30.0  # Hz
_BOOT_TILT = 0.1  # rad, at most, at which the board stood when its odometry began


class Snapdragon:
    """Slow, late and drifting odometry of a z-down IMU, from wherever that lay at boot."""

    def __init__(self, scenario: Scenario) -> None:
        self._odometry = scenario.odometry()
        roll, pitch, yaw = np.random.default_rng([scenario.seed, 3]).uniform(-1, 1, 3)
        boot = quaternion_from_euler(_BOOT_TILT * roll, _BOOT_TILT * pitch, np.pi * yaw)
        self._to_boot = quaternion_product(HALF_ROLL, boot)
        self._origin: Array | None = None
        self._link: Delay[State] = Delay(_ODOMETRY_DELAY)
        self._frames = 0

    def measure(self, truth: State) -> list[State]:
        """Takes the next true state; returns what the source publishes at that time."""
        frames = int(truth.stamp * _ODOMETRY_RATE)
        if frames > self._frames:
            self._frames = frames
            self._link.put(truth.stamp, self._convert(self._odometry.measure(truth)))
        return list(self._link.take(truth.stamp))

    def _convert(self, state: State) -> State:
        if self._origin is None:
            self._origin = state.position
        rotation = rotation_matrix(self._to_boot)
        orientation = quaternion_product(self._to_boot, state.orientation)
        return State(
            state.stamp,
            rotation @ (state.position - self._origin),
            quaternion_product(orientation, HALF_ROLL),
            rotation @ state.velocity,
            state.rates_body * (1, -1, -1),
        )
