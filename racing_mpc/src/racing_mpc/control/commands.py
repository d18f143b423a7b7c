"""The commands that were sent lately."""

from __future__ import annotations

from collections import deque

import numpy as np

from racing_common.geometry import GRAVITY, Array

_LENGTH = 60  # commands
_HOVER = np.array([GRAVITY, 0.0, 0.0, 0.0])


class CommandHistory:
    """Thrust (m/s²) and body rates by the time of sending. Each holds until the next."""

    def __init__(self) -> None:
        self._sent: deque[tuple[float, Array]] = deque(maxlen=_LENGTH)

    def __bool__(self) -> bool:
        return bool(self._sent)

    def add(self, now: float, command: Array) -> None:
        """Records a command."""
        self._sent.append((now, command))

    def between(self, start: float, end: float) -> list[tuple[float, Array]]:
        """The commands that hold from ``start`` to ``end``, in order, each after its duration."""
        pieces, command = [], _HOVER
        for sent, command in reversed(self._sent):
            if sent <= start:
                break
            if sent < end:
                pieces.append((end - sent, command))
                end = sent
        pieces.append((end - start, command))
        return pieces[::-1]

    def mean(self, start: float, end: float) -> Array:
        """The average command over a span of time."""
        (duration, command), *others = self.between(start, end)
        total: Array = sum((span * each for span, each in others), duration * command)
        return total / (end - start)
