"""What Betaflight makes of a stick's position: its five kinds of rates, and its throttle curve."""

from __future__ import annotations

import enum
from dataclasses import dataclass

import numpy as np

from racing_common.geometry import Array

_HALF_TRAVEL = 500  # µs from a stick's centre to its end
_FULL_THROTTLE = 2000  # µs


class RatesType(enum.IntEnum):
    """The ``rates_type`` setting."""

    BETAFLIGHT = 0
    RACEFLIGHT = 1
    KISS = 2
    ACTUAL = 3
    QUICK = 4


class ThrottleLimit(enum.IntEnum):
    """The ``throttle_limit_type`` setting."""

    OFF = 0
    SCALE = 1
    CLIP = 2


@dataclass(frozen=True)
class RateCurve:
    """One axis. The numbers are those of the CLI, and their meaning depends on ``kind``."""

    kind: RatesType
    rc_rate: int
    srate: int
    expo: int
    limit: int  # °/s
    centre: int  # µs
    deadband: int  # µs
    sign: int  # of the body rate (forward, left, up) for a stick above its centre
    quick_rc_expo: bool

    def __call__(self, stick: Array) -> Array:
        """The body rate in rad/s for each stick position in µs."""
        offset = stick - self.centre
        travel = np.clip(np.abs(offset), self.deadband, _HALF_TRAVEL) - self.deadband
        degrees = np.minimum(self._degrees(travel / (_HALF_TRAVEL - self.deadband)), self.limit)
        return np.asarray(self.sign * np.sign(offset) * np.radians(degrees))

    def _degrees(self, deflection: Array) -> Array:
        """The rate in °/s for deflections from 0 to 1."""

        def softened(power: int) -> Array:
            return np.asarray(deflection + self.expo / 100 * (deflection**power - deflection))

        def steepened(rate: Array, amount: Array) -> Array:
            return np.asarray(rate / np.maximum(1 - amount, 0.01))

        if self.kind is RatesType.BETAFLIGHT:
            slope = 2 * (self.rc_rate + 14.54 * max(self.rc_rate - 200, 0))
            return steepened(slope * softened(4), deflection * self.srate / 100)
        if self.kind is RatesType.RACEFLIGHT:
            return np.asarray(10 * self.rc_rate * softened(3) * (1 + deflection * self.srate / 100))
        if self.kind is RatesType.KISS:
            return steepened(2 * self.rc_rate * softened(3), deflection * self.srate / 100)
        if self.kind is RatesType.ACTUAL:
            extra = max(self.srate - self.rc_rate, 0)
            return np.asarray(10 * deflection * (self.rc_rate + extra * softened(5)))
        slope = 2 * self.rc_rate
        share = 1 - slope / max(10 * self.srate, slope, 1)
        if self.quick_rc_expo:
            return steepened(slope * softened(3), deflection * share)
        return steepened(slope * deflection, softened(3) * share)


@dataclass(frozen=True)
class ThrottleCurve:
    """From the throttle stick to the mixer."""

    min_check: int  # µs; below it the throttle counts as closed, and arming is allowed
    mid: int  # %
    expo: int  # %
    limit_type: ThrottleLimit
    limit_percent: int
    hover: int | None = None  # % at ``mid``; releases before 2025.12 have another curve

    def __call__(self, stick: Array) -> Array:
        """The mixer's throttle, 0 to 1, for each stick position in µs."""
        table = self._cubic() if self.hover is None else self._bezier(self.hover / 100)
        travel = (np.floor(stick) - self.min_check) / max(_FULL_THROTTLE - self.min_check, 1)
        knots = np.linspace(0, 1, len(table))
        throttle = np.interp(np.floor(1000 * travel + 1e-6) / 1000, knots, table)
        limit = 1.0 if self.limit_type is ThrottleLimit.OFF else self.limit_percent / 100
        scale = limit if self.limit_type is ThrottleLimit.SCALE else 1.0
        return np.asarray(np.clip(throttle * scale, 0.0, limit))

    def _cubic(self) -> Array:
        """The table that the firmware interpolates, which it makes with whole numbers."""
        offset = np.arange(0, 101, 10) - self.mid
        reach = np.maximum(np.where(offset > 0, 100 - self.mid, self.mid), 1)
        slope = 100 - self.expo + self.expo * offset**2 // reach**2
        return np.asarray(self.mid / 100 + np.trunc(offset * slope / 10) / 1000)

    def _bezier(self, hover: float) -> Array:
        """Two parabolas that meet at the hover point, where the expo flattens them."""
        knots, mid = np.linspace(0, 1, 12), self.mid / 100
        is_low = knots <= mid
        inwards = np.where(is_low, knots / max(mid, 1e-6), (1 - knots) / max(1 - mid, 1e-6))
        share = inwards + self.expo / 100 * inwards * (1 - inwards)
        return np.round(np.where(is_low, hover * share, 1 - (1 - hover) * share), 3)
