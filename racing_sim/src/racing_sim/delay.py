"""A first-in, first-out delay line."""

from __future__ import annotations

from collections import deque
from typing import Generic, Iterator, TypeVar

_T = TypeVar("_T")


class Delay(Generic[_T]):
    """What goes in comes out ``delay`` seconds later, in order."""

    def __init__(self, delay: float) -> None:
        self._delay = delay
        self._items: deque[tuple[float, _T]] = deque()

    def put(self, now: float, item: _T | None) -> None:
        """Sends an item, if there is one."""
        if item is not None:
            self._items.append((now + self._delay, item))

    def take(self, now: float) -> Iterator[_T]:
        """The items that have arrived."""
        while self._items and self._items[0][0] <= now + 1e-9:
            yield self._items.popleft()[1]
