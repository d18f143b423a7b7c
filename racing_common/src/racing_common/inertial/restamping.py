"""Keeps an IMU's stamps on the computer's clock when that clock is set in flight.

MAVROS stamps a sample by the flight controller's clock and an offset, which it corrects only after
several exchanges have shown a jump (`add_timesync_observation` in its sys_time.cpp). Until then the
IMU is on the old clock, and every other sensor on the new one.
"""

from __future__ import annotations

import math

_STEP = 0.04  # s; a larger change of the latency from one sample to the next is no jitter
_STEADY = 0.015  # s for which a greater latency must hold to be no backlog, which drains at once
_RELAXATION = 0.01  # of each sample's excess, by which the usual latency rises


class Restamper:
    """Takes steps out of the latency, the time from a sample's stamp to its arrival."""

    def __init__(self) -> None:
        self._shift = 0.0  # s that are added to stamps
        self._usual = self._last = math.nan  # the latency, and the last stamp as given
        self._late_since: tuple[float, float] | None = None  # a stamp, and its excess of latency

    def restamp(self, stamp: float, received: float, is_in_flight: bool) -> float:
        """The stamp to use. On the ground it is unchanged, so that a wrong clock shows."""
        last, self._last = self._last, stamp
        if not is_in_flight or math.isnan(self._usual):
            self._shift, self._usual = 0.0, received - stamp
        excess = received - stamp - self._shift - self._usual
        if abs(excess) < _STEP:
            self._usual += min(excess, _RELAXATION * excess)
            self._late_since = None
        elif excess < 0 or stamp < last or self._has_held(stamp, excess):
            shift = self._shift + excess
            if abs(shift) < _STEP:  # the stamps are right again
                self._usual, shift = self._usual + shift, 0.0
            self._shift, self._late_since = shift, None
        return stamp + self._shift

    def _has_held(self, stamp: float, excess: float) -> bool:
        since, first = self._late_since or (stamp, excess)
        is_draining = first - excess > (stamp - since) / 2
        self._late_since = (stamp, excess) if is_draining else (since, first)
        return not is_draining and stamp - since > _STEADY
