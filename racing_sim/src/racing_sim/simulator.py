"""The embedded simulator: a vehicle, its IMU and its camera, in a world that may change."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from racing_common.geometry import Array
from racing_common.signals import Imu, State
from racing_common.track import Track
from racing_common.vehicle import Vehicle
from racing_sim.conditions import Conditions
from racing_sim.physics import STEP, Quadrotor
from racing_sim.rendering import CameraRenderer
from racing_sim.sensors import NoisyImu


class Simulator:
    """Steps by `physics.STEP`. The seed picks the look of the place and the sensor noise."""

    def __init__(self, world: Track, vehicle: Vehicle, conditions: Conditions, seed: int) -> None:
        self.lens = conditions.lens or vehicle.camera.lens
        heavier = replace(vehicle, mass=vehicle.mass * conditions.mass_factor)
        self._quadrotor = Quadrotor(heavier, world)
        self._quadrotor.wind = np.array(conditions.wind)
        self._imu = NoisyImu(STEP, np.random.default_rng([seed, 1]))
        self._renderer = CameraRenderer(
            world, self.lens, vehicle.camera.mount, seed, conditions.grey
        )
        self._frame_rate = vehicle.camera.rate
        self._frames = 0

    @property
    def truth(self) -> State:
        """The vehicle's state in the world."""
        return self._quadrotor.state

    def step(self, rotor_speeds: Array) -> Imu:
        """Advances with these speeds commanded, and reads the IMU."""
        self._quadrotor.step(rotor_speeds)
        return self._imu.measure(self._quadrotor.exact_imu())

    def is_frame_due(self) -> bool:
        """True once for each period of the camera."""
        frames = int(self.truth.stamp * self._frame_rate + 1e-6)
        is_due, self._frames = frames > self._frames, frames
        return is_due

    def image(self) -> Array:
        """What the camera sees now."""
        return self._renderer.render(self.truth)

    def move_gates(self, world: Track) -> None:
        """Puts the frames where ``world`` has them."""
        self._quadrotor.move_gates(world)
        self._renderer.move_gates(world)

    def close(self) -> None:
        """Frees the renderer."""
        self._renderer.close()
