"""Moves along a reference with the vehicle's progress, and not with the clock."""

from __future__ import annotations

import numpy as np

from racing_common.geometry import Array
from racing_common.signals import Reference

POSITION, VELOCITY, ACCELERATION, JERK, LOOK_AT = (slice(i, i + 3) for i in range(0, 15, 3))

_CATCH_UP = 4.0  # 1/s, the gain with which progress follows the vehicle's lead or lag
_SLOW = 1.0  # m/s; slower references advance by the clock, so that they can start from rest


class Follower:
    """The vehicle's progress along a reference. Past its end, the last sample holds."""

    def __init__(self, reference: Reference, now: float) -> None:
        self.reference = reference
        self.progress = max(now - reference.stamp, 0.0)  # s along the reference
        self.stamp = now
        table = np.zeros((len(reference.positions), 15))
        table[:, POSITION], table[:, VELOCITY] = reference.positions, reference.velocities
        table[:, ACCELERATION], table[:, LOOK_AT] = reference.accelerations, reference.look_at
        table[:-1, JERK] = (table[1:, ACCELERATION] - table[:-1, ACCELERATION]) / reference.step
        self._table, self._slopes = table, np.zeros_like(table)
        self._slopes[:-1] = table[1:] - table[:-1]

    @property
    def remaining(self) -> float:
        """The seconds of reference that are left."""
        return (len(self._table) - 1) * self.reference.step - self.progress

    def here(self) -> Array:
        """The row at the current progress: position, velocity, acceleration, jerk, look-at."""
        place = min(self.progress / self.reference.step, len(self._table) - 1)
        row: Array = self._table[int(place)] + place % 1 * self._slopes[int(place)]
        return row

    def ahead(self, times: Array) -> Array:
        """The rows at ``times`` seconds further on."""
        places = np.minimum((times + self.progress) / self.reference.step, len(self._table) - 1)
        samples = places.astype(int)
        rows: Array = self._table[samples] + (places - samples)[:, None] * self._slopes[samples]
        return rows

    def remainder(self, now: float, times: Array) -> Reference:
        """What is left of the reference, sampled at evenly spaced ``times`` from ``now``."""
        positions, velocities, accelerations, _, look_at = np.hsplit(self.ahead(times), 5)
        step, finished = float(times[1]), self.reference.finished
        return Reference(now, step, positions, velocities, accelerations, look_at, finished)

    def shift(self, offset: Array) -> None:
        """Moves all that it follows, but not `reference`."""
        self._table[:, POSITION] += offset

    def advance(self, now: float, position: Array) -> Array:
        """Moves on to ``now``, less if the vehicle lags; returns its offset from the reference."""
        elapsed, self.stamp = now - self.stamp, now
        self.progress += elapsed
        row = self.here()
        offset: Array = position - row[POSITION]
        velocity = row[VELOCITY]
        lead = offset.dot(velocity) / (velocity.dot(velocity) + _SLOW**2)
        self.progress += max(lead * min(_CATCH_UP * elapsed, 1.0), -elapsed)
        return offset
