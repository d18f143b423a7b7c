"""Mends the stamps of a sensor whose driver stamps its samples as they arrive, in bursts.

Wi-Fi and USB deliver samples in bursts. Only the last of each has about the right stamp; the
others were taken evenly since the burst before.
"""

from __future__ import annotations

from collections import deque
from statistics import median
from typing import Iterable, Iterator

from racing_common.messages.types import Time
from racing_replay.bags.container import Topic
from racing_replay.bags.messages import Entry

_TOGETHER = 0.002  # s between the stamps of one burst
_RECEIVED_TOGETHER = 0.02  # s between their times of reception
_MAX_BURST = 100  # samples
_MIN_SQUEEZE = 3.0  # the true interval over the stamps', below which they are only uneven
_MAX_STRETCH = 1.5  # of the usual interval; a longer pause before a burst has lost samples
_MEMORY = 15  # bursts that give the usual interval


class Bursts:
    """Spreads out the bursts on one topic."""

    def __init__(self, topic: Topic) -> None:
        self.topic = topic
        self.count = 0  # of those that were spread
        self._previous: float | None = None  # the last stamp before the burst
        self._intervals: deque[float] = deque(maxlen=_MEMORY)

    def spread(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """The same entries in the same order, with other stamps in those of a burst."""
        held: list[Entry] = []  # of every topic, since the burst began
        burst: list[Entry] = []
        for entry in entries:
            is_ours = entry[1] == self.topic and hasattr(entry[2], "header")
            if burst and _ends(burst, entry, is_ours):
                self._restamp(burst)
                yield from held
                held, burst = [], []
            if is_ours:
                burst.append(entry)
            if burst:
                held.append(entry)
            else:
                yield entry
        if burst:
            self._restamp(burst)
        yield from held

    def _restamp(self, burst: list[Entry]) -> None:
        first, last, previous = _stamp(burst[0]), _stamp(burst[-1]), self._previous
        self._previous = last
        if previous is None or previous >= first:
            return
        self._intervals.append((last - previous) / len(burst))
        interval = min(self._intervals[-1], _MAX_STRETCH * median(self._intervals))
        if interval * (len(burst) - 1) > _MIN_SQUEEZE * (last - first):
            self.count += 1
            for later, (_, _, message) in enumerate(reversed(burst)):
                message.header.stamp = Time.from_sec(last - later * interval)


def _ends(burst: list[Entry], following: Entry, is_ours: bool) -> bool:
    if following[0] - burst[-1][0] > _RECEIVED_TOGETHER or len(burst) >= _MAX_BURST:
        return True
    return is_ours and not 0 < _stamp(following) - _stamp(burst[-1]) < _TOGETHER


def _stamp(entry: Entry) -> float:
    received, _, message = entry
    return float(message.header.stamp.to_sec() or received)
