"""A flight in closed form, with its IMU and detections, that shares no model with the filter."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from gate_mapping.odometry.estimator import GateOdometry
from racing_common.gate_pose import solve_gate
from racing_common.mission import Mission, load_settings, load_vehicle
from racing_common.signals import (
    ControllerStatus,
    GateMeasurement,
    GateMeasurements,
    Imu,
    Phase,
    State,
)
from racing_common.track import Gate, Track

STEP, TAKE_OFF, END = 0.005, 0.6, 12.0  # s
RADIUS, SPEED, DRAG = 9.0, 9.0, 0.3  # m, m/s, 1/s; the vehicle file's drag is 0.2
WIND = np.array([1.5, -1.0, 0.0])


def _on_circle(angle, height):
    return np.stack([RADIUS * np.sin(angle), RADIUS * (1 - np.cos(angle)), height], axis=-1)


def _ramp(times, duration):
    share = np.clip(times / duration, 0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


@lru_cache(maxsize=None)
def _motion():
    """Takes off from the origin and weaves round a circle, with rotor drag in a wind."""
    times = np.arange(0, END, STEP)
    flown = times - TAKE_OFF
    speeds = SPEED * _ramp(flown - 0.5, 2.5) * (1 + 0.15 * np.sin(2 * flown))
    angles = np.cumsum(speeds) * STEP / RADIUS
    positions = _on_circle(angles, 0.06 + _ramp(flown, 2) * (2 + 0.3 * np.sin(2.7 * flown)))
    velocities = np.gradient(positions, STEP, axis=0)
    forces = np.gradient(velocities, STEP, axis=0) + np.array([0, 0, 9.81])
    airspeeds, ups = velocities - WIND * _ramp(flown, 0.3)[:, None], forces
    for _ in range(4):
        ups = ups / np.linalg.norm(ups, axis=1, keepdims=True)
        rotor_speeds = np.sqrt((forces * ups).sum(axis=1, keepdims=True) / 9.81)
        ups = forces + DRAG * rotor_speeds * airspeeds
    ups /= np.linalg.norm(ups, axis=1, keepdims=True)
    headings = angles + 0.3 * _ramp(flown, 2) * (1 + 0.5 * np.sin(3.1 * flown))
    lefts = np.cross(ups, np.stack([np.cos(headings), np.sin(headings), 0 * times], axis=1))
    lefts /= np.linalg.norm(lefts, axis=1, keepdims=True)
    attitudes = Rotation.from_matrix(np.stack([np.cross(lefts, ups), lefts, ups], axis=2))
    rates = np.zeros_like(positions)
    rates[1:-1] = (attitudes[:-2].inv() * attitudes[2:]).as_rotvec() / (2 * STEP)
    return times, positions, velocities, attitudes, rates, attitudes.inv().apply(forces)


@dataclass
class Flight:
    """The fields are the truth, which the estimator is not told."""

    seed: int = 0
    gate_count: int = 7
    vibration: float = 1.0
    mount_error: tuple = (0.0, 0.0, 0.0)  # rad
    time_offset: float = 0.0  # s
    gate_scale: float = 1.0

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        angles = 0.65 + np.arange(self.gate_count) * 2 * math.pi / self.gate_count
        told = [Gate(_on_circle(angle, np.float64(2)), angle, (1.5, 1.5)) for angle in angles]
        track = Track("circle", True, np.zeros(3), 0.0, (1.5, 1.5), tuple(told))
        self.mission = Mission(replace(track, map_sigma=0.3), load_vehicle(), load_settings())
        size = (1.5 * self.gate_scale,) * 2
        self.gates = [
            Gate(gate.position + self.rng.normal(0, 0.25, 3), gate.yaw + 0.05, size)
            for gate in told
        ]

    def truth(self, stamp):
        times, positions, velocities, attitudes, rates, _ = _motion()
        index = min(int(stamp / STEP + 1e-6), len(times) - 2)
        pair, share = slice(index, index + 2), np.clip((stamp - times[index]) / STEP, 0, 1)
        position, velocity, rate = (
            [1 - share, share] @ x[pair] for x in (positions, velocities, rates)
        )
        attitude = Slerp([0, 1], attitudes[pair])(share).as_quat()
        return State(stamp, position, np.roll(attitude, 1), velocity, rate)

    def see(self, stamp, gates=None):
        """The image with this stamp: the two nearest gates with three corners in view."""
        state, camera = self.truth(stamp + self.time_offset), self.mission.vehicle.camera
        skew = Rotation.from_rotvec(self.mount_error).as_matrix()
        lens_position = state.position + state.rotation @ camera.mount.position
        found = []
        for gate in self.gates if gates is None else gates:
            sights = (gate.corners() - lens_position) @ state.rotation @ skew
            ranges = np.linalg.norm(sights, axis=1, keepdims=True)
            ahead = (sights / ranges) @ camera.mount.body_from_optical[:, 2]
            if (ahead > math.cos(0.9)).sum() >= 3 and ranges.max() < 14:
                rays = sights / ranges + self.rng.normal(0, 0.003, (4, 3))
                rays /= np.linalg.norm(rays, axis=1, keepdims=True)
                mean = solve_gate(rays, (1.5, 1.5))
                sigmas = np.array([0.002 * mean[0] ** 2, 0.002, 0.002, 0.1])
                found.append(GateMeasurement(mean, sigmas**2, 1.0, np.zeros(2), rays))
        return GateMeasurements(stamp, tuple(sorted(found, key=lambda gate: gate.mean[0])[:2]))

    def imu(self):
        times, _, _, _, rates, forces = _motion()
        shaking = self.vibration * (times > TAKE_OFF)[:, None]
        sigmas = np.repeat([0.005, 0.06], 3) + shaking * np.repeat([0.05, 2.0], 3)
        biases = self.rng.normal(0, np.repeat([0.01, 0.15], 3))
        samples = np.hstack([rates, forces]) + biases + self.rng.normal(0, sigmas)
        return [Imu(stamp, row[:3], row[3:]) for stamp, row in zip(times.tolist(), samples)]

    def polled_imu(self):
        """40 single samples a second, 20 and 30 ms apart in turn, with stamps that jitter."""
        return [
            replace(each, stamp=each.stamp + self.rng.uniform(-0.001, 0.001))
            if index % 10 in (0, 4)
            else None
            for index, each in enumerate(self.imu())
        ]

    def images(self, delay=0.04):
        """Pairs of the time of arrival and the image."""
        return [
            (stamp + delay, self.see(stamp))
            for stamp in np.arange(0.03 - min(self.time_offset, 0), END, 1 / 30).tolist()
        ]

    def events(self, imu=None, images=None):
        """Everything that the estimator gets, in the order of arrival."""
        imu = self.imu() if imu is None else imu
        racing = replace(ControllerStatus.before_flight(), phase=Phase.RACE, flight=1)
        timed = [(index * STEP, each) for index, each in enumerate(imu) if each is not None]
        timed += [*(self.images() if images is None else images), (TAKE_OFF - 0.01, racing)]
        return [event for _, event in sorted(timed, key=lambda pair: pair[0])]

    def run(self, imu=None, images=None):
        """Yields each output of a new estimator, which is kept as ``odometry``."""
        self.odometry = GateOdometry(self.mission)
        for event in self.events(imu, images):
            if isinstance(event, GateMeasurements):
                self.odometry.add_measurements(event)
            elif isinstance(event, ControllerStatus):
                self.odometry.add_status(event)
            elif (state := self.odometry.add_imu(event)) is not None:
                yield state

    def gate_error(self, state):
        """The error of the nearest gate's position as seen from the vehicle, and its frame."""
        truth, estimate = self.truth(state.stamp), self.odometry.estimate
        sights = np.array([gate.position for gate in self.gates]) - truth.position
        frame = np.linalg.norm(sights - 3 * truth.rotation[:, 0], axis=1).argmin()
        believed = estimate.landmarks.poses(estimate.belief)[frame, :3] - state.position
        return believed - state.rotation @ (sights[frame] @ truth.rotation), frame

    def rms_error(self, imu=None, images=None, since=3.0):
        states = (state for i, state in enumerate(self.run(imu, images)) if i % 20 == 0)
        errors = [self.gate_error(state)[0] for state in states if state.stamp > since]
        return math.sqrt(np.square(errors).sum(axis=1).mean())


@pytest.fixture
def make_flight():
    return Flight
