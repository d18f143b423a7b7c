"""A weaving flight through three gates, with its sensors' data computed from the geometry."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from racing_common.camera import Mount
from racing_common.gate_pose import solve_gate
from racing_common.geometry import GRAVITY, UP
from racing_common.mission import Mission, load_settings, load_vehicle
from racing_common.signals import GateMeasurement, GateMeasurements, Imu, State
from racing_common.track import Gate, Track

VEHICLE, SETTINGS = load_vehicle(), load_settings()
MOUNT, SIZE, DURATION = VEHICLE.camera.mount, (1.5, 1.5), 8.0


def position(t):
    """It takes off from rest, and speeds up to 3 m/s."""
    t = np.maximum(t, 0.0)
    x = 3 * (t - np.tanh(t))
    return np.stack([x, 1.2 * (1 - np.cos(0.45 * x)), 0.06 + 1.7 * np.tanh(0.6 * t) ** 3], axis=-1)


def derivative(function, t, step=1e-3):
    return (function(t + step) - function(t - step)) / (2 * step)


def velocity(t):
    return derivative(position, t)


def attitude(t):
    """The thrust gives the acceleration, and the nose follows the path."""
    up = derivative(velocity, t) + GRAVITY * UP
    up /= np.linalg.norm(up, axis=-1, keepdims=True)
    left = np.cross(up, (velocity(t + 0.3) + np.array([0.5, 0, 0])) * (1, 1, 0))
    left /= np.linalg.norm(left, axis=-1, keepdims=True)
    return Rotation.from_matrix(np.stack([np.cross(left, up), left, up], axis=-1))


def gate_at(t, size=SIZE, **tilts):
    x, y, _ = velocity(t)
    return Gate(position(t), float(np.arctan2(y, x)), size, **tilts)


PASS_TIMES = (3.0, 5.2, 7.3)
TRACK = Track("weave", False, np.zeros(3), 0.0, SIZE, tuple(map(gate_at, PASS_TIMES)))
MISSION = Mission(TRACK, VEHICLE, SETTINGS)


@dataclass(frozen=True)
class Flight:
    """How things really are. The files say `MOUNT`, `SIZE` and no delay."""

    gates: tuple = TRACK.gates
    mount: Mount = MOUNT
    late: float = 0.0  # s by which images are stamped after their exposure
    zoom: float = 1.0
    flip: tuple = (1, 1, 1)  # of the optical axes
    rate: float = 10.0  # of images
    slip: tuple = (0.0, 0.0, 0.0)  # of the odometry, per metre along x
    lasting: float = 0.0  # the sigma of an error of size that stays with a gate, by its range
    seed: int = 0
    times: np.ndarray = field(default_factory=lambda: np.arange(0, DURATION, 0.02))

    def states(self):
        rng, times = np.random.default_rng([self.seed, 1]), self.times
        places = position(times) + position(times)[:, :1] * self.slip
        places += rng.normal(0, 0.002, places.shape)
        turns = attitude(times) * Rotation.from_rotvec(rng.normal(0, 0.002, places.shape))
        rows = times, places, np.roll(turns.as_quat(), 1, axis=1), velocity(times), self._rates()
        return [State(*row) for row in zip(*rows)]

    def samples(self):
        forces = attitude(self.times).inv().apply(derivative(velocity, self.times) + GRAVITY * UP)
        return [Imu(*row) for row in zip(self.times, self._rates() + 0.005, forces + 0.05)]

    def images(self):
        rng, times = np.random.default_rng([self.seed, 2]), np.arange(0.05, DURATION, 1 / self.rate)
        lasting = rng.normal(0, self.lasting, (len(self.gates), 4))
        images = []
        for t, place, axes in zip(times, position(times), attitude(times).as_matrix()):
            found = []
            for gate, errors in zip(self.gates, lasting):
                swell = 1 + np.interp(np.linalg.norm(gate.position - place), [2, 4, 8, 14], errors)
                corners = gate.position + swell * (gate.corners() - gate.position)
                optical = ((corners - place) @ axes - MOUNT.position) @ self.mount.body_from_optical
                plane = self.zoom * optical[:, :2] / optical[:, 2:]
                if 0.5 < optical[:, 2].min() < 14 and np.abs(plane).max() < 1.2:
                    found.append(self._detection(plane + rng.normal(0, 0.002, (4, 2))))
            images.append(GateMeasurements(t + self.late, tuple(found)))
        return images

    def _detection(self, plane):
        rays = np.column_stack([plane, np.ones(4)]) * self.flip
        rays = (rays if np.prod(self.flip) > 0 else rays[[1, 0, 3, 2]]) @ MOUNT.body_from_optical.T
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        mean = solve_gate(rays, SIZE)
        sigmas = np.array([0.025 * mean[0], 0.002, 0.002, 0.1])
        return GateMeasurement(mean, sigmas**2, 1.0, np.zeros(2), rays)

    def _rates(self):
        return (
            attitude(self.times - 0.005).inv() * attitude(self.times + 0.005)
        ).as_rotvec() / 0.01


def resized(factor):
    return tuple(replace(gate, size=(1.5 * factor, 1.5 * factor)) for gate in TRACK.gates)
