"""Integrates each IMU sample once, so that the motion over any recent interval is a subtraction."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from racing_common.geometry import (
    GRAVITY,
    UP,
    Array,
    norm,
    quaternion_from_rotation_vector,
    quaternion_product,
    rotation_matrix,
)
from racing_common.signals import Imu, State

MEMORY = 1.5  # s of samples that are kept

_NOISE_TIME = 0.1  # s over which the noise is averaged
_CLIPPED = 15.5 * GRAVITY  # m/s²; a 16 g accelerometer that reads this has probably saturated
_CLIPPED_SIGMA = 60.0  # m/s², the error of such a sample
_GAP = 0.025  # s between two samples, beyond which some have been lost
_GAP_SIGMAS = 30.0, 100.0  # rad/s² and m/s³ by which rates and force may change unseen in a gap
_GRAVITY = -GRAVITY * UP
_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])

# The columns of a row of running integrals. The first three are in the frame of the first sample.
_TURN, _VELOCITY, _POSITION = slice(0, 4), slice(4, 7), slice(7, 10)
_FORCE, _VARIANCES, _RATES = slice(10, 13), slice(13, 16), slice(16, 19)


@dataclass(frozen=True, eq=False)
class Increment:
    """What the IMU measured over an interval, in the body frame at its start, without gravity."""

    span: float  # s
    turn: Array  # quaternion
    velocity: Array  # m/s
    position: Array  # m
    mean_force_body: Array  # m/s², averaged along the turning axes
    variances: Array  # per axis: of the turn (rad²), and the velocity along x or y, and z (m²/s²)
    rates_body: Array  # rad/s, at the end

    def carry(
        self,
        start: State,
        end: float,
        gyro_bias: Array,
        force_bias: Array,
        gravity: Array = _GRAVITY,
    ) -> State:
        """Dead reckoning from ``start`` to the stamp ``end``, with biases taken out to first order.

        See Forster et al., "On-Manifold Preintegration", IEEE Transactions on Robotics, 2017.
        """
        w, x, y, z = self.turn.tolist()
        halfway = np.array([1 + w, x, y, z])
        to_start = rotation_matrix(halfway / norm(halfway))
        drift = to_start.dot(gyro_bias) * -self.span
        excess = to_start.dot(force_bias) * self.span - cross_matrix(drift).dot(self.velocity) / 2
        turn = quaternion_product(quaternion_from_rotation_vector(drift), self.turn)
        lost = gravity * self.span - start.rotation.dot(excess)
        return State(
            end,
            start.position
            + (start.velocity + lost / 2) * self.span
            + start.rotation.dot(self.position),
            quaternion_product(start.orientation, turn),
            start.velocity + lost + start.rotation.dot(self.velocity),
            self.rates_body - gyro_bias,
        )


class Preintegrator:
    """Running integrals of the raw samples, and of their noise.

    Vibration dominates that noise and changes with the rotors' speed, so it is measured, from the
    samples' second differences. The arithmetic is on plain floats, as it runs for every sample.
    """

    def __init__(self) -> None:
        self._stamps: list[float] = []
        self._rows: list[tuple[float, ...]] = []
        self._samples: tuple[list[float], list[float]] = [], []  # the last two, oldest first
        self._force = 0.0, 0.0, 0.0  # of the last sample, in the frame of the first
        self._noise = 0.0, 0.0, 0.0  # variances of one sample, ordered as `Increment.variances`

    @property
    def oldest(self) -> float:
        """The earliest stamp that is covered."""
        return self._stamps[0] if self._stamps else math.inf

    @property
    def newest(self) -> float:
        """The latest stamp that is covered."""
        return self._stamps[-1] if self._stamps else -math.inf

    def add(self, imu: Imu) -> None:
        """Takes a finite sample that is newer than the last."""
        sample = imu.rates_body.tolist() + imu.specific_force_body.tolist()
        if self._rows:
            self._rows.append(self._integrate(sample, imu.stamp - self._stamps[-1]))
            self._samples = self._samples[1], sample
        else:
            self._rows.append((1.0, *(0.0,) * 15, *sample[:3]))
            self._samples, self._force = (sample, sample), (sample[3], sample[4], sample[5])
        self._stamps.append(imu.stamp)
        if self._stamps[0] < imu.stamp - 2 * MEMORY:
            expired = bisect_left(self._stamps, imu.stamp - MEMORY) - 1
            del self._stamps[:expired], self._rows[:expired]

    def between(self, start: float, end: float) -> Increment:
        """The motion between two stamps. Beyond the samples, it carries on steadily."""
        first, last, span = self._at(start), self._at(end), end - start
        change = last - first
        turn = quaternion_product(first[_TURN] * _CONJUGATE, last[_TURN])
        rotation = rotation_matrix(first[_TURN])
        return Increment(
            span,
            turn if turn[0] > 0 else -turn,
            change[_VELOCITY].dot(rotation),
            (change[_POSITION] - first[_VELOCITY] * span).dot(rotation),
            change[_FORCE] / max(span, 1e-9),
            change[_VARIANCES],
            last[_RATES],
        )

    def _at(self, stamp: float) -> Array:
        index = min(max(bisect_left(self._stamps, stamp), 1), len(self._stamps) - 1)
        after = np.array(self._rows[index])
        if self._stamps[index] == stamp or index == 0:
            return after
        before, step = (
            np.array(self._rows[index - 1]),
            self._stamps[index] - self._stamps[index - 1],
        )
        row: Array = after + (before - after) * ((self._stamps[index] - stamp) / step)
        row[_TURN] /= norm(row[_TURN])
        return row

    def _integrate(self, sample: list[float], step: float) -> tuple[float, ...]:
        """The next row, by the trapezoidal rule."""
        a, b, c, d, vx, vy, vz, px, py, pz, sx, sy, sz, n0, n1, n2, gx, gy, gz = self._rows[-1]
        wx, wy, wz, fx, fy, fz = sample
        half, last = step / 2, self._samples[1]

        x, y, z = (gx + wx) * half / 2, (gy + wy) * half / 2, (gz + wz) * half / 2
        w = 1 - (x * x + y * y + z * z) / 3  # after normalising, exact to the fourth order
        a, b, c, d = (
            a * w - b * x - c * y - d * z,
            a * x + b * w + c * z - d * y,
            a * y - b * z + c * w + d * x,
            a * z + b * y - c * x + d * w,
        )
        length = math.sqrt(a * a + b * b + c * c + d * d)
        a, b, c, d = a / length, b / length, c / length, d / length

        x, y, z = 2 * (c * fz - d * fy), 2 * (d * fx - b * fz), 2 * (b * fy - c * fx)
        lx, ly, lz = self._force
        self._force = ux, uy, uz = (
            fx + a * x + c * z - d * y,
            fy + a * y + d * x - b * z,
            fz + a * z + b * y - c * x,
        )
        x, y, z = vx + (lx + ux) * half, vy + (ly + uy) * half, vz + (lz + uz) * half
        position = px + (vx + x) * half, py + (vy + y) * half, pz + (vz + z) * half
        force = sx + (last[3] + fx) * half, sy + (last[4] + fy) * half, sz + (last[5] + fz) * half
        turning, across, along = self._measure_noise(sample, step)
        square = step * step
        variances = n0 + turning * square, n1 + across * square, n2 + along * square
        return (a, b, c, d, x, y, z, *position, *force, *variances, wx, wy, wz)

    def _measure_noise(self, sample: list[float], step: float) -> tuple[float, float, float]:
        """This sample's variances. A second difference of white noise has six times its own."""
        wx, wy, wz, fx, fy, fz = [a - 2 * b + c for a, b, c in zip(*self._samples, sample)]
        share, (turning, across, along) = min(step / _NOISE_TIME, 1.0), self._noise
        turning += share * ((wx * wx + wy * wy + wz * wz) / 18 - turning)
        across += share * ((fx * fx + fy * fy) / 12 - across)
        along += share * (fz * fz / 6 - along)
        self._noise = turning, across, along
        unseen = 0.0
        if step > _GAP:
            turning += (_GAP_SIGMAS[0] * step / 4) ** 2
            unseen = (_GAP_SIGMAS[1] * step / 4) ** 2
        if max(abs(sample[3]), abs(sample[4]), abs(sample[5])) > _CLIPPED:
            unseen += _CLIPPED_SIGMA**2
        return turning, across + unseen, along + unseen


def cross_matrix(vector: Array) -> Array:
    """The matrix that takes b to ``vector`` × b."""
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
