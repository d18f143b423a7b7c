"""What the sensors reported over a whole recording, as arrays."""

from __future__ import annotations

import math
from array import array
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from racing_common.geometry import GRAVITY, UP, Array, from_spherical, norm
from racing_common.settings import MappingSettings
from racing_common.signals import GateMeasurements, Imu, State
from racing_common.vehicle import OnboardCamera, Vehicle

_ARC_STEP = 0.2  # s between the positions that give the distance flown, so that noise adds little
_MOVING = 0.4  # m/s
_MAX_GAP = 0.12  # s between poses, across which the path is still interpolated
_MAX_SAMPLES = 720_000  # of each sensor: an hour at 200 Hz
_SAMPLE_INTERVAL = 0.004  # s; a faster sensor is thinned


def resample(times: Array, stamps: Array, rows: Array) -> Array:
    """Rows (n, k) at other times, interpolated linearly and held at the ends."""
    return np.column_stack([np.interp(times, stamps, column) for column in rows.T])


def integral(stamps: Array, rows: Array) -> Array:
    """Of rows (n, 3) from the first stamp to each, by trapezoids."""
    steps = (rows[1:] + rows[:-1]) / 2 * np.diff(stamps)[:, None]
    return np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])


def curvature(times: Array, stamps: Array, places: Array, span: float) -> Array:
    """The mean acceleration over ``span`` seconds to either side of each time."""
    early, now, late = (resample(times + way * span, stamps, places) for way in (-1, 0, 1))
    accelerations: Array = (early - 2 * now + late) / span**2
    return accelerations


@dataclass(frozen=True, eq=False)
class Path:
    """The body's poses, with rising stamps."""

    stamps: Array  # (n,) s
    positions: Array  # (n, 3) m
    orientations: Array  # (n, 4): w, x, y, z

    def at(self, times: Array) -> tuple[Array, Array]:
        """The positions (m, 3) and the rotation matrices (m, 3, 3) at these times."""
        poses = resample(times, self.stamps, self._poses)
        return poses[:, :3], Rotation.from_quat(poses[:, 3:]).as_matrix()

    @property
    def begins_in_motion(self) -> bool:
        """Whether the first poses can't be those of a vehicle at rest on the floor."""
        later = self.at(self.stamps[:1] + _ARC_STEP)[0][0]
        return norm(later - self.positions[0]) > _MOVING * _ARC_STEP

    def until(self, stamp: float) -> Path:
        """Its beginning."""
        kept = self.stamps <= stamp
        return Path(self.stamps[kept], self.positions[kept], self.orientations[kept])

    def arcs(self, times: Array) -> Array:
        """The distance flown by each of these times, in metres."""
        arcs: Array = np.interp(times, *self._distances)
        return arcs

    def covers(self, times: Array) -> Array:
        """Which of these times lie between two poses that are close enough to interpolate."""
        gaps = np.diff(self.stamps)
        usual = np.quantile(gaps, 0.9) if len(gaps) else 0.0
        spans = np.concatenate([[np.inf], gaps, [np.inf]])[np.searchsorted(self.stamps, times)]
        covered: Array = spans < max(_MAX_GAP, 2 * usual)
        return covered

    @cached_property
    def _poses(self) -> Array:
        """Positions and (x, y, z, w) quaternions whose signs never flip, by columns in memory."""
        quaternions = np.roll(self.orientations, -1, axis=1)
        flips = np.where((quaternions[1:] * quaternions[:-1]).sum(axis=1) < 0, -1, 1)
        quaternions[1:] *= np.cumprod(flips)[:, None]
        return np.asfortranarray(np.hstack([self.positions, quaternions]))

    @cached_property
    def _distances(self) -> tuple[Array, Array]:
        kept = np.unique((self.stamps - self.stamps[0]) // _ARC_STEP, return_index=True)[1]
        kept = np.union1d(kept, [len(self.stamps) - 1])
        steps = np.linalg.norm(np.diff(self.positions[kept], axis=0), axis=1)
        return self.stamps[kept], np.append(0.0, np.cumsum(steps))


@dataclass(frozen=True, eq=False)
class Detections:
    """Gates as the camera saw them, along its optical axes, in the order of their stamps."""

    stamps: Array  # (n,) s, as the camera stamped them
    centres: Array  # (n, 3) m, if the gate has the size that the detector was told
    corners: Array  # (n, 4, 3) unit rays, in order round the opening
    bearing_sigmas: Array  # (n,) rad
    range_shares: Array  # (n,) the range's sigma over the range

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, chosen: Array) -> Detections:
        return Detections(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @cached_property
    def ranges(self) -> Array:
        """The distances to the centres, in metres."""
        ranges: Array = np.linalg.norm(self.centres, axis=1)
        return ranges


@dataclass(frozen=True, eq=False)
class Inertial:
    """The IMU's samples along the body's axes, with rising stamps."""

    stamps: Array  # (n,) s
    rates: Array  # (n, 3) rad/s
    forces: Array  # (n, 3) m/s²

    def travel(self, path: Path) -> Array:
        """How far it has moved by each stamp, if it turns with a path and rests until its start."""
        pushes = np.einsum("nij,nj->ni", path.at(self.stamps)[1], self.forces) - GRAVITY * UP
        pushes[self.stamps < path.stamps[0]] = 0.0
        return integral(self.stamps, integral(self.stamps, pushes))


@dataclass(frozen=True, eq=False)
class Observations:
    """A recording, with what the user's files say of the camera and the gates."""

    path: Path
    detections: Detections
    image_stamps: Array  # of every image, with a gate in it or not
    inertial: Inertial
    camera: OnboardCamera
    gate_size: tuple[float, float]  # m
    settings: MappingSettings
    is_on_gates: bool = False  # whether the path was estimated from these detections and this IMU


class Collector:
    """Gathers `Observations`. Samples that are not finite, or out of order, are left out."""

    def __init__(
        self, vehicle: Vehicle, settings: MappingSettings, gate_size: tuple[float, float]
    ) -> None:
        self._vehicle, self._settings, self._gate_size = vehicle, settings, gate_size
        self._poses, self._samples, self._images = _Rows(8), _Rows(7), _Rows(1)
        self._detections = array("d")

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        if state.is_finite():
            self._poses.add(state.stamp, state.position, state.orientation)

    def add_imu(self, imu: Imu) -> None:
        """Takes the next inertial sample."""
        if imu.is_finite():
            self._samples.add(imu.stamp, imu.rates_body, imu.specific_force_body)

    def add_measurements(self, measurements: GateMeasurements) -> None:
        """Takes an image's gates."""
        stamp = measurements.stamp
        if math.isfinite(stamp) and self._images.add(stamp):
            for gate in (each for each in measurements.gates if each.is_valid()):
                distance, polar = gate.mean[:2]
                bearing = (gate.variance[1] + gate.variance[2] * math.sin(polar) ** 2) / 2
                sigmas = math.sqrt(bearing), math.sqrt(gate.variance[0]) / distance
                parts = [stamp, *sigmas], from_spherical(gate.mean), gate.corners_body.ravel()
                self._detections.extend(np.concatenate(parts).tolist())

    def observations(self) -> Observations:
        """Everything so far. Positions are in true metres, by the vehicle's ``odometry_scale``."""
        poses, samples = self._poses.table(), self._samples.table()
        start, camera = poses[:1, 1:4], self._vehicle.camera
        positions = start + (poses[:, 1:4] - start) / self._vehicle.odometry_scale
        rows = np.array(self._detections).reshape(-1, 18)
        points = rows[:, 3:].reshape(-1, 5, 3) @ camera.mount.body_from_optical
        rays = points[:, 1:] / (np.linalg.norm(points[:, 1:], axis=2, keepdims=True) + 1e-12)
        return Observations(
            Path(poses[:, 0].copy(), positions, poses[:, 4:]),
            Detections(rows[:, 0], points[:, 0], rays, rows[:, 1], rows[:, 2]),
            self._images.table().ravel(),
            Inertial(samples[:, 0].copy(), samples[:, 1:4], samples[:, 4:]),
            camera,
            self._gate_size,
            self._settings,
        )


class _Rows:
    """A table whose first column is a rising stamp."""

    def __init__(self, width: int) -> None:
        self._width, self._numbers = width, array("d")

    def add(self, stamp: float, *vectors: Array) -> bool:
        numbers = self._numbers
        is_due = not numbers or stamp > numbers[-self._width] + _SAMPLE_INTERVAL
        if not is_due or len(numbers) >= _MAX_SAMPLES * self._width:
            return False
        numbers.append(stamp)
        for vector in vectors:
            numbers.extend(vector.tolist())
        return True

    def table(self) -> Array:
        return np.array(self._numbers).reshape(-1, self._width)
