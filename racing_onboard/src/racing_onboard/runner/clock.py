"""The time that the processes of a flight program share."""

from __future__ import annotations

import math
import mmap
import time
from typing import Sequence


class Clock:
    """The system's monotonic clock, unless a simulator sets it. Make it before the fork.

    Each process also notes here when it is next due, so that a simulator can wait for it.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self._places = {name: place for place, name in enumerate(names, 2)}
        self._shared = memoryview(mmap.mmap(-1, 8 * (2 + len(names)))).cast("d")
        for place in range(1, len(self._shared)):
            self._shared[place] = math.inf

    def now(self) -> float:
        """In seconds. It never runs backwards."""
        latest = self._shared[1]  # read first, as it is written last
        return min(time.monotonic() - self._shared[0], latest)

    def set(self, now: float, step: float) -> None:
        """Has the time run on from ``now``, for ``step`` seconds at most."""
        self._shared[0] = time.monotonic() - now
        self._shared[1] = now + step

    def promise(self, name: str, due: float) -> None:
        """Notes the time by which a process means to have done its next round."""
        self._shared[self._places[name]] = due

    def overdue(self, now: float) -> list[str]:
        """The processes that have not kept their promise."""
        return [name for name, place in self._places.items() if self._shared[place] < now]
