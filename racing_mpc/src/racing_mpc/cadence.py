"""Measures how often something happens, such as a tick or the arrival of an image."""

from __future__ import annotations

import math
from collections import deque

_LENGTH = 63  # gaps that are remembered
_LEAST = 5  # of them, before they are believed


class Cadence:
    """Until it has been measured, the period is the ``nominal`` one, in seconds."""

    def __init__(self, nominal: float, pause: float) -> None:
        """A gap longer than ``pause`` is an interruption, and says nothing about the rhythm."""
        self.period = self.longest = nominal  # s: the median of the recent gaps, and their maximum
        self.last = -math.inf
        self._pause = pause
        self._gaps: deque[float] = deque(maxlen=_LENGTH)

    def add(self, now: float) -> None:
        """It has happened again."""
        gap, self.last = now - self.last, now
        if 0 < gap < self._pause:
            self._gaps.append(gap)
            if len(self._gaps) >= _LEAST:
                gaps = sorted(self._gaps)
                self.period, self.longest = gaps[len(gaps) // 2], gaps[-1]
