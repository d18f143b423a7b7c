"""Paces simulated time: by the wall clock, or slower if the computer can't keep up.

A busy computer stalls a process for tenths of a second, which is no fault of the flight program.
So simulated time waits for it, which lowers the real-time factor.
"""

from __future__ import annotations

import time
from typing import Callable

_CATCH_UP = 0.6  # a late step still takes this share of its time, so that other processes can run
_MAX_DEBT = 0.25  # s of lateness that are made up for
_MAX_WAIT = 1.0  # s after which time stops waiting for whatever is late
_POLL = 0.0005  # s


class Patience:
    """Waits for whatever is ``late``. One that stays so is ignored until it has caught up."""

    def __init__(self, late: Callable[[], list[str]]) -> None:
        self._late = late
        self._given_up: set[str] = set()

    def overdue(self) -> list[str]:
        """What is late, and still waited for."""
        late = self._late()
        self._given_up.intersection_update(late)
        return [name for name in late if name not in self._given_up]

    def wait(self) -> None:
        """Blocks until nothing is overdue."""
        give_up = time.monotonic() + _MAX_WAIT
        while overdue := self.overdue():
            if time.monotonic() > give_up:
                self._given_up.update(overdue)
            time.sleep(_POLL)


class Pacer:
    """Paces the embedded simulator's steps."""

    def __init__(self, step: float, patience: Patience) -> None:
        self._step, self._patience = step, patience
        self._due = self._began = time.monotonic()

    def wait(self) -> None:
        """Returns when the next step should begin."""
        self._due = max(self._due + self._step, self._began - _MAX_DEBT)
        time.sleep(max(max(self._due, self._began + _CATCH_UP * self._step) - time.monotonic(), 0))
        self._patience.wait()
        self._began = time.monotonic()
