"""A monotonic clock, made from time stamps that may step when the system clock is set."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TypeVar

from racing_common.signals import Imu, State

_JITTER = 0.001  # s by which the caller's clock may run backwards without having been set
_LATEST = 0.5  # s behind the newest time, beyond which a stamp is not merely late
_LONGEST_GAP = 2.0  # s ahead of it, beyond which a stamp is not the end of a stall
_MAX_PERIOD = 0.05  # s that are assumed to have passed during a step, at most
_CLOCK = "clock"

_Sample = TypeVar("_Sample", Imu, State)


@dataclass
class _Stream:
    stamp: float  # the last one, as given
    offset: float  # s from its stamps to the timeline
    period: float = 0.0  # s between its last two stamps


class Timeline:
    """Translates the caller's clock and each sensor's stamps to one time that has no steps.

    Steps are taken out only while `is_in_flight`. On the ground they pass through, so that stale
    inputs and a bag that loops show as what they are.
    """

    def __init__(self) -> None:
        self.is_in_flight = False
        self.large_steps = 0  # how many were too large for stages without a timeline to ride out
        self._streams: dict[str, _Stream] = {}
        self._offsets = [0.0, 0.0]  # s, after and before the last large step
        self._newest = -math.inf

    def now(self, clock: float) -> float:
        """The time for a reading of the caller's clock. Call it at the control rate."""
        stream = self._streams.get(_CLOCK)
        if stream is not None and self.is_in_flight and 0 < stream.stamp - clock < _LATEST:
            if stream.stamp - clock <= _JITTER:
                return stream.stamp + stream.offset
            self._shift_all(stream.stamp + stream.period - clock)
        return self.follow(_CLOCK, clock)

    def retime(self, name: str, sample: _Sample) -> _Sample:
        """A sensor's next sample, with its stamp translated by `follow`."""
        time = self.follow(name, sample.stamp)
        return sample if time == sample.stamp else replace(sample, stamp=time)

    def follow(self, name: str, stamp: float) -> float:
        """The time for the next stamp of a sensor that reports at the control rate or faster."""
        if not math.isfinite(stamp):
            return stamp
        stream = self._streams.get(name)
        if stream is None:
            stream = self._streams[name] = _Stream(stamp, self.convert(stamp) - stamp)
        gap = stamp - stream.stamp
        if -_LATEST < gap < _LONGEST_GAP:
            stream.period = min(gap, _MAX_PERIOD) if gap > 0 else stream.period
        elif self.is_in_flight and not self._is_plausible(stamp + stream.offset):
            stream.offset = self._offset_after_step(stream, stamp)
        stream.stamp, time = stamp, stamp + stream.offset
        self._newest = max(self._newest, time) if self.is_in_flight else time
        return time

    def convert(self, stamp: float) -> float:
        """The time for any other recent stamp, from either side of the last step."""
        after, before = stamp + self._offsets[0], stamp + self._offsets[1]
        return before if abs(before - self._newest) < abs(after - self._newest) else after

    def to_clock(self, time: float) -> float:
        """The inverse of `now`."""
        stream = self._streams.get(_CLOCK)
        return time if stream is None else time - stream.offset

    def _is_plausible(self, time: float) -> bool:
        return -_LATEST < time - self._newest < _LONGEST_GAP

    def _offset_after_step(self, stream: _Stream, stamp: float) -> float:
        """Streams share one offset if they share the step, which keeps them synchronised."""
        if self._is_plausible(self.convert(stamp)):
            return self.convert(stamp) - stamp
        expected = max(stream.stamp + stream.offset + stream.period, self._newest - _MAX_PERIOD)
        self._offsets = [expected - stamp, stream.offset]
        self.large_steps += 1
        return self._offsets[0]

    def _shift_all(self, shift: float) -> None:
        self._offsets = [offset + shift for offset in self._offsets]
        for stream in self._streams.values():
            stream.offset += shift
