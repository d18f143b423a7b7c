"""A time series of bounded size, for plotting."""

from __future__ import annotations

from typing import Any

import numpy as np

from racing_common.geometry import Array


class Series:
    """Samples of any one shape. Whenever it is full it halves its resolution.

    With ``peaks``, each sample kept is the largest of those that it stands for.
    """

    def __init__(self, capacity: int = 2000, peaks: bool = False) -> None:
        self._capacity, self._peaks = capacity + capacity % 2, peaks
        self._times: list[float] = []
        self._values: list[Any] = []
        self._stride = 1  # samples given for each one kept
        self._given = 0

    def __len__(self) -> int:
        return len(self._times)

    @property
    def times(self) -> Array:
        """The samples' times, in seconds."""
        return np.array(self._times)

    @property
    def values(self) -> Array:
        """The samples, one in each row."""
        return np.array(self._values)

    def add(self, time: float, value: Any) -> None:
        """Appends a sample."""
        if self._given % self._stride == 0:
            if len(self) == self._capacity:
                self._halve()
            self._times.append(time)
            self._values.append(value)
        elif self._peaks:
            self._values[-1] = max(self._values[-1], value)
        self._given += 1

    def _halve(self) -> None:
        firsts, seconds = self._values[::2], self._values[1::2]
        self._values = list(map(max, firsts, seconds)) if self._peaks else firsts
        self._times = self._times[::2]
        self._stride *= 2
