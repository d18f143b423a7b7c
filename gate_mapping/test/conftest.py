import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from racing_common.camera import Mount
from racing_common.gate_pose import solve_gate
from racing_common.geometry import UP, quaternion_from_euler, to_spherical, wrap_angle
from racing_common.mission import Mission, load_settings, load_vehicle
from racing_common.signals import GateMeasurement, GateMeasurements, State
from racing_common.track import Gate, Track

SIGMAS = np.array([0.15, 0.006, 0.006, 0.08])


class Bench:
    """Missions, states and the measurements that a camera at the body's centre would make."""

    sigmas = SIGMAS

    @staticmethod
    def gate(x, y, z=2.0, yaw_deg=0.0, size=1.5):
        return Gate(np.array([x, y, z], float), math.radians(yaw_deg), (size, size))

    @staticmethod
    def mission(*gates, **mapping):
        vehicle, settings = load_vehicle(), load_settings()
        vehicle = replace(vehicle, camera=replace(vehicle.camera, mount=Mount()))
        settings = replace(settings, mapping=replace(settings.mapping, **mapping))
        return Mission(Track("test", True, np.zeros(3), 0.0, (1.5, 1.5), gates), vehicle, settings)

    @staticmethod
    def state(stamp, position=(0, 0, 2), yaw=0.0, roll=0.0, pitch=0.0, velocity=(0, 0, 0)):
        attitude = quaternion_from_euler(roll, pitch, yaw)
        return State(stamp, np.array(position, float), attitude, np.array(velocity), np.zeros(3))

    @staticmethod
    def see(gate, state, rng=None):
        normal = gate.normal @ state.rotation
        heading = wrap_angle(math.atan2(normal[1], normal[0]), math.pi)
        mean = np.append(to_spherical((gate.position - state.position) @ state.rotation), heading)
        mean[0] *= 1.5 / gate.size[0]
        corners = (gate.corners() - state.position) @ state.rotation
        corners /= np.linalg.norm(corners, axis=1, keepdims=True)
        noise = 0 if rng is None else rng.normal(0, SIGMAS)
        return GateMeasurement(mean + noise, SIGMAS**2, 1.0, np.zeros(2), corners)


@pytest.fixture
def bench():
    return Bench


@dataclass(frozen=True)
class Errors:
    """How a made-up flight's camera, odometry and detector differ from what the mapper assumes."""

    mount_deg: tuple = (0.0, 0.0, 0.0)  # roll, pitch, yaw
    time_offset: float = 0.0
    readout_time: float = 0.0
    gate_scale: float = 1.0
    odometry_scale: float = 1.0
    drift: float = 0.0  # percent, and degrees in 100 m
    walk: float = 0.0  # m/√m
    missed: float = 0.0  # the share of gates, in runs
    flipped: float = 0.0  # the share of headings
    false: float = 0.0  # new false gates a second; each lasts for a few images


class Flight:
    """A smooth path through a track, with the odometry and detections of a 100° camera on it."""

    Errors = Errors

    def __init__(self, world, speed, errors, seed=0, laps=1):
        self.world, self.errors, self.rng = world, errors, np.random.default_rng(seed)
        gates = [world.gates[n % len(world.gates)] for n in range(world.passes(laps))]
        points = np.array([world.start_position + 1.5 * UP, *(gate.position for gate in gates)])
        points = np.vstack([points, points[-1] + 1.5 * gates[-1].normal])
        legs = np.linalg.norm(np.diff(points, axis=0), axis=1)
        times = np.cumsum([0, *(legs / speed * np.r_[2, np.ones(len(gates))])])
        velocities = [np.zeros(3), *(speed * gate.normal for gate in [*gates, gates[-1]])]
        self.pass_times, self.duration = times[1:-1], times[-1]
        self._path = CubicHermiteSpline(times, points, velocities)
        self._corners = np.array([gate.corners() for gate in world.frames])
        centres = self._corners.mean(axis=1, keepdims=True)
        self._corners = centres + errors.gate_scale * (self._corners - centres)
        self._hidden_until, self._ghosts = np.zeros(len(world.frames)), []

    def attitude(self, time):
        """It looks along its path, and rocks about every axis."""
        x, y, _ = self._path(time + 0.25) - self._path(time)
        rocking = 0.2 * np.sin(np.array([7.0, 5.0, 3.0]) * time)
        return Rotation.from_euler("xyz", rocking + math.atan2(y, x) * UP)

    def run(self, mapper):
        """Feeds the mapper. After each image, yields the time and each gate's relative error."""
        errors, rng, yaw = self.errors, self.rng, 0.0
        slip = errors.drift / 100 * np.array([0.6, -0.75, 0.25])
        last = self._path(0.0)
        position = last * errors.odometry_scale
        for step, time in enumerate(np.arange(0, self.duration, 1 / 60)):
            true, attitude = self._path(time), self.attitude(time)
            distance = np.linalg.norm(true - last)
            yaw += math.radians(errors.drift / 100) * distance
            turn = Rotation.from_rotvec((0, 0, yaw))
            position = position + errors.odometry_scale * turn.apply(true - last) + slip * distance
            position, last = position + rng.normal(0, errors.walk * distance**0.5, 3), true
            rates = (self.attitude(time - 0.002).inv() * attitude).as_rotvec() / 0.002
            velocity = errors.odometry_scale * turn.apply(self._path(time, 1))
            orientation = np.roll((turn * attitude).as_quat(), 1)
            mapper.add_odometry(State(time, position, orientation, velocity, rates))
            if step % 2 == 0 and time > 0.07:
                exposure = time - 0.04
                seen = self._detect(exposure)
                mapper.add_measurements(GateMeasurements(exposure - errors.time_offset, seen))
                gate_map = mapper.estimate()
                levers = turn.inv().apply(gate_map.poses[:, :3] - position) / errors.odometry_scale
                yield time, gate_map, levers - (self._corners.mean(axis=1) - true)

    def _in_camera(self, points, time):
        camera = self.attitude(time) * Rotation.from_euler("xyz", self.errors.mount_deg, True)
        return (points - self._path(time)) @ camera.as_matrix()

    def _detect(self, time):
        errors, rng = self.errors, self.rng
        self._hidden_until[rng.random(len(self._corners)) < errors.missed / 4] = time + 0.12
        self._ghosts = [each for each in self._ghosts if each[0] > time]
        if rng.random() < errors.false / 30:
            ghost = rng.choice(self._corners) + rng.normal(0, 1.5, 3) * (1, 1, 0.3)
            self._ghosts.append((time + rng.exponential(0.12), ghost))
        world = np.array(
            [*self._corners[self._hidden_until <= time], *(g for _, g in self._ghosts)]
        )
        corners = self._in_camera(world.reshape(-1, 4, 3), time)
        depths = corners[..., :1]
        is_seen = ((np.abs(corners[..., 1:]) < (1.2, 0.9) * depths) & (depths < 20)).all(
            axis=(1, 2)
        )
        world, corners = world[is_seen], corners[is_seen]
        if not len(corners):
            return ()
        rows = -corners[..., 2:] / corners[..., :1] / 1.79
        corners += rows * (self._in_camera(world, time + errors.readout_time) - corners)
        rays = corners / np.linalg.norm(corners, axis=2, keepdims=True)
        seen = []
        for mean, own in zip(solve_gate(rays, self.world.gate_size), rays):
            sigmas = np.array([0.025 * mean[0], 0.003, 0.003, 0.08])
            if rng.random() < errors.flipped:
                mean[3] = 2 * mean[2] - mean[3]
            seen.append(GateMeasurement(rng.normal(mean, sigmas), sigmas**2, 1.0, np.zeros(2), own))
        return tuple(seen)


@pytest.fixture
def flight():
    return Flight
