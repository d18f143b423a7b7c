"""The odometry's error along a path, as a Gaussian process.

It is a shift and a small rotation at each of some knots, and linear between them. One number, the
level, scales it all: for odometry, about the error per metre flown.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, toeplitz
from scipy.signal import savgol_filter
from scipy.spatial.transform import Rotation

from racing_common.geometry import GRAVITY, UP, Array
from racing_replay.adjustment.observations import Inertial, Path, curvature, resample

# From motion capture to poor visual odometry, and how likely each is before the data is seen.
LEVELS = np.array([0.0005, 0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16])
LEVEL_ODDS = np.array([4.0, 1.0, 2.0, 2.0, 1.0, 0.3, 0.03, 0.003])
_SPACING, _INTERVAL, _MAX_KNOTS = 3.0, 0.3, 80  # m or s between knots, unless that makes too many
# The rest is for level 1. Odometry that senses gravity drifts less in height, and keeps its tilt.
_SLIP_SIGMAS, _SLIP_LENGTH = np.array([0.7, 0.7, 0.3]), 100.0  # m/m, which changes over so many m
_TURN_SIGMA = 0.018  # rad/m
_TILT_SIGMA, _TILT_LENGTH = 0.4, 15.0  # rad, m
_SETTINGS_LEVEL = 0.03  # at which the random walk is that of ``mapping.drift``
_FORCE_NOISE, _FORCE_BIAS = 6.0, 8.0  # m/s², the first as a mean over one interval
_ATTITUDE_SIGMAS, _ATTITUDE_TIME = np.array([0.5, 0.5, 1.0]), 4.0  # rad, s
_START_SPEED = 3.0  # m/s
_SMOOTHING, _SMOOTHING_STEP = 2.0, 0.02  # s


@dataclass(frozen=True, eq=False)
class Drift:
    """Each knot has six values: the shift, and the rotation vector about the vehicle."""

    path: Path
    progress: Callable[[Array], Array]  # from times to knots, with fractions
    mean: Array
    precision: Array  # at level 1

    @property
    def size(self) -> int:
        """The number of values."""
        return len(self.mean)

    def weights(self, times: Array) -> sparse.csr_matrix:
        """The matrix (n, knots) that interpolates between the knots."""
        count = self.size // 6
        place = np.clip(self.progress(times), 0, count - 1)
        before = np.minimum(place.astype(int), count - 2)
        shares = np.column_stack([before + 1 - place, place - before]).ravel()
        columns = np.column_stack([before, before + 1]).ravel()
        starts = 2 * np.arange(len(times) + 1)
        return sparse.csr_matrix((shares, columns, starts), (len(times), count))

    def removed(self, values: Array) -> Path:
        """The path, corrected by these values."""
        path = self.path
        errors = self.weights(path.stamps) @ values.reshape(-1, 6)
        attitudes = Rotation.from_quat(np.roll(path.orientations, -1, axis=1))
        turned = (Rotation.from_rotvec(errors[:, 3:]) * attitudes).as_quat()
        return Path(path.stamps, path.positions + errors[:, :3], np.roll(turned, 1, axis=1))


def odometry_drift(path: Path, random_walk: tuple[float, ...]) -> Drift:
    """For odometry that owes nothing to the gates. Its error grows with the distance flown."""
    arcs = path.arcs(path.stamps)
    count = min(math.ceil(arcs[-1] / _SPACING) + 2, _MAX_KNOTS)
    step = max(arcs[-1], _SPACING) / (count - 1)
    places = path.at(np.interp(step * np.arange(count), arcs, path.stamps))[0]
    precision = np.linalg.inv(_covariance(places, step, np.array(random_walk) / _SETTINGS_LEVEL))
    return Drift(path, lambda times: path.arcs(times) / step, np.zeros(6 * count), precision)


def inertial_drift(path: Path, imu: Inertial) -> Drift:
    """For a path that was itself estimated from the gates, and so shares their faults.

    It is only a first guess: the corrected path must begin at rest, and accelerate as the IMU says.
    """
    first, span = path.stamps[0], path.stamps[-1] - path.stamps[0]
    count = min(math.ceil(span / _INTERVAL) + 2, _MAX_KNOTS)
    step = span / (count - 1)
    inner = first + step * np.arange(1, count - 1)
    felt = curvature(inner, imu.stamps, imu.travel(path), step)
    missing = felt - curvature(inner, path.stamps, path.positions, step)

    # The rows are the first two shifts, each later acceleration's error, and the rotations.
    differences = np.vstack([np.eye(2, count), np.diff(np.eye(count), 2, axis=0) / step**2])
    shifts, twists = (np.kron(np.eye(count), np.eye(3, 6, offset)) for offset in (0, 3))
    rows = np.vstack([np.kron(differences, np.eye(3)) @ shifts, twists])
    tilting = block_diag(*np.cross(np.eye(3), (felt + GRAVITY * UP)[:, None]).transpose(0, 2, 1))
    rows[6 : 3 * count] -= tilting @ twists[3:-3]
    axes = path.at(inner)[1].reshape(-1, 3)
    covariance = block_diag(
        np.diag(np.repeat([0.01, _START_SPEED * step], 3) ** 2),
        _FORCE_NOISE**2 * np.eye(len(axes)) + _FORCE_BIAS**2 * axes @ axes.T,
        np.kron(_fading(count, step / _ATTITUDE_TIME), np.diag(_ATTITUDE_SIGMAS**2)),
    )
    travel = np.diff(
        resample(np.array([first, first + step]), imu.stamps, imu.travel(path)), axis=0
    )
    travel -= path.at(np.array([first + step]))[0] - path.positions[0]
    mean = np.linalg.solve(rows, np.pad(np.append(travel, missing), (3, 3 * count)))
    precision = rows.T @ np.linalg.solve(covariance, rows)
    return Drift(path, lambda times: (times - first) / step, mean, precision)


def without_corrections(path: Path, imu: Inertial) -> Path:
    """A filter's path, with the IMU's own motion in place of the steps that the filter made."""
    times = np.arange(path.stamps[0], path.stamps[-1], _SMOOTHING_STEP)
    window = round(_SMOOTHING / _SMOOTHING_STEP) + 1
    if len(times) < window:
        return path
    travel = resample(path.stamps, imu.stamps, imu.travel(path))
    gaps = savgol_filter(resample(times, path.stamps, path.positions - travel), window, 2, axis=0)
    positions = travel + resample(path.stamps, times, gaps)
    return Path(path.stamps, positions - positions[0] + path.positions[0], path.orientations)


def _fading(count: int, rate: float) -> Array:
    """The correlations of a Gauss-Markov sequence."""
    correlations: Array = toeplitz(np.exp(-rate * np.arange(count)))
    return correlations


def _covariance(places: Array, step: float, walk: Array) -> Array:
    """Of all knots' values. The first knot defines the frame, so only its tilt is uncertain."""
    count, legs = len(places), np.diff(places, axis=0)
    summed = np.tri(count, count - 1, -1)  # from what each leg adds, to the knots

    # An error of heading that arises on one leg swings all later knots about that leg's middle.
    swing = np.zeros((count, 6, count - 1))
    levers = places[:, None] - (places[:-1] + legs / 2)
    swing[:, :3] = (np.cross(UP, levers) * summed[..., None]).transpose(0, 2, 1)
    swing[:, 5] = summed
    turns = (_TURN_SIGMA * step) ** 2 + walk[3] ** 2 * step * np.eye(count - 1)
    swing = swing.reshape(6 * count, -1)
    covariance: Array = swing @ turns @ swing.T

    slips = summed @ _fading(count - 1, step / _SLIP_LENGTH) @ summed.T * step**2
    covariance += np.kron(slips, np.diag([*_SLIP_SIGMAS**2, 0, 0, 0]))
    covariance += np.kron(summed @ summed.T * step, np.diag([*walk[:3] ** 2, 0, 0, 0]))
    tilts = _TILT_SIGMA**2 * _fading(count, step / _TILT_LENGTH)
    covariance += np.kron(tilts, np.diag([0, 0, 0, 1, 1, 0]))
    covariance += 1e-4 * np.eye(6 * count)
    return covariance
