"""The embedded simulator: a vehicle, its IMU and its camera, in a world that may change."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import GRAVITY, Array
from racing_common.signals import Imu, State
from racing_common.track import Track
from racing_common.vehicle import Vehicle
from racing_sim.aerodynamics import GustyWind
from racing_sim.conditions import Conditions
from racing_sim.effects import true_lens
from racing_sim.imaging import SimulatedCamera
from racing_sim.link import Link
from racing_sim.physics import STEP, Quadrotor
from racing_sim.sensors import NoisyImu

_GUST_STEPS = 4  # of physics between changes of the wind
_MIN_STAMP_GAP = 1e-3  # s by which a frame's stamp follows the last, whatever the jitter


class Simulator:
    """Steps by `physics.STEP`. The seed picks the scenery, the gusts and the sensor noise.

    ``vehicle`` is the file that the flight code has, and ``conditions`` say how the truth differs.
    """

    def __init__(self, world: Track, vehicle: Vehicle, conditions: Conditions, seed: int) -> None:
        effects, aircraft = conditions.effects, conditions.true_vehicle(vehicle)
        self.lens = conditions.lens or vehicle.camera.lens  # as ``camera_info`` gives it
        self.command_delay = effects.command_delay  # s to add on the way to the rate loop
        self.link = Link(STEP, np.random.default_rng([seed, 6]), effects)
        self.frame_stamp = 0.0  # s: what the camera stamps on the frame that is due
        self._conditions, self._frame_rate = conditions, vehicle.camera.rate
        self._quadrotor = Quadrotor(aircraft, world, effects)
        self._quadrotor.wind = np.array(conditions.wind)
        self._wind = GustyWind(effects.wind, np.random.default_rng([seed, 4]))
        self._imu = NoisyImu(STEP, np.random.default_rng([seed, 1]), effects)
        self._hover_speed = math.sqrt(
            aircraft.mass * GRAVITY / 4 / aircraft.rotors.thrust_coefficient
        )
        lens, mount = true_lens(self.lens, effects), aircraft.camera.mount
        self._camera = SimulatedCamera(world, lens, mount, effects, seed, conditions.grey)
        self._frame_rng = np.random.default_rng([seed, 5])
        self._steps = self._frames = 0

    @property
    def truth(self) -> State:
        """The vehicle's state in the world."""
        return self._quadrotor.state

    def step(self, rotor_speeds: Array) -> Imu:
        """Advances with these speeds commanded, and reads the IMU."""
        quadrotor = self._quadrotor
        if self._conditions.effects.wind and self._steps % _GUST_STEPS == 0:
            quadrotor.wind = self._wind.advance(_GUST_STEPS * STEP) + self._conditions.wind
        self._steps += 1
        quadrotor.step(rotor_speeds)
        rotor_speed = sum(quadrotor.rotor_speeds) / 4 / self._hover_speed
        return self._imu.measure(quadrotor.exact_imu(), rotor_speed)

    def is_frame_due(self) -> bool:
        """True once for each frame that the camera delivers. It sets `frame_stamp`."""
        now, effects = self.truth.stamp, self._conditions.effects
        frames = int(now * self._frame_rate + 1e-6)
        is_due, self._frames = frames > self._frames, frames
        if not is_due or self._frame_rng.uniform() < effects.dropped_frames:
            return False
        stamp = now - effects.time_offset + self._frame_rng.normal(0, effects.stamp_jitter)
        if stamp <= 0:
            return False
        self.frame_stamp = max(stamp, self.frame_stamp + _MIN_STAMP_GAP)
        return True

    def image(self) -> Array:
        """The frame whose middle row is halfway through its exposure now."""
        return self._camera.image(self.truth)

    def move_gates(self, world: Track) -> None:
        """Puts the frames where ``world`` has them."""
        self._quadrotor.move_gates(world)
        self._camera.move_gates(world)

    def close(self) -> None:
        """Frees the renderer."""
        self._camera.close()
