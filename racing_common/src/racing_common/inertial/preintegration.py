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
from racing_common.inertial.noise import NoiseMeter
from racing_common.signals import Imu, State

MEMORY = 1.5  # s of samples that are kept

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

    @property
    def mean_rates_body(self) -> Array:
        """In rad/s."""
        sine = norm(self.turn[1:])
        angle = 2 * math.atan2(sine, self.turn[0])
        rates: Array = (
            self.turn[1:] * (angle / (sine * self.span)) if sine * self.span else self.rates_body
        )
        return rates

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

    The arithmetic is on plain floats, as it runs for every sample.
    """

    def __init__(self) -> None:
        self._stamps: list[float] = []
        self._rows: list[tuple[float, ...]] = []
        self._sample: list[float] = []  # the last
        self._force = 0.0, 0.0, 0.0  # of the last sample, in the frame of the first
        self.noise = NoiseMeter()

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
        noise = self.noise.add(imu.stamp, sample)
        if self._rows:
            self._rows.append(self._integrate(sample, noise, imu.stamp - self._stamps[-1]))
        else:
            self._rows.append((1.0, *(0.0,) * 15, *sample[:3]))
            self._force = sample[3], sample[4], sample[5]
        self._sample = sample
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
        left = (self._stamps[index] - stamp) / step
        row: Array = after + (before - after) * left
        if 0 < left < 1:  # the rates change steadily, so the turn bends
            bend = (before[_RATES] - after[_RATES]) * (step * left * (1 - left) / 2)
            row[_TURN] = quaternion_product(row[_TURN], quaternion_from_rotation_vector(bend))
        row[_TURN] /= norm(row[_TURN])
        return row

    def _integrate(
        self, sample: list[float], noise: tuple[float, float, float], step: float
    ) -> tuple[float, ...]:
        """The next row, by the trapezoidal rule."""
        a, b, c, d, vx, vy, vz, px, py, pz, sx, sy, sz, n0, n1, n2, gx, gy, gz = self._rows[-1]
        wx, wy, wz, fx, fy, fz = sample
        half, last = step / 2, self._sample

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
        turning, across, along = noise
        square = step * step
        variances = n0 + turning * square, n1 + across * square, n2 + along * square
        return (a, b, c, d, x, y, z, *position, *force, *variances, wx, wy, wz)


def cross_matrix(vector: Array) -> Array:
    """The matrix that takes b to ``vector`` × b."""
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
