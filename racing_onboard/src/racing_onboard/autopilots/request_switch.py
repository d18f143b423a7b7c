"""A three-position switch on the radio, by which the crew lands, holds and starts."""

from __future__ import annotations

import math

_POSITIONS = ((900, 1300, "land"), (1400, 1600, "hold"), (1700, 2100, "start"))  # µs
_REST_TIME = 0.25  # s for which it must stay, as it passes the middle on its way


class RequestSwitch:
    """It asks only when it is moved. Where it stands at launch, or when a lost radio returns,
    means nothing."""

    def __init__(self, channel: int) -> None:
        self._index = channel - 1
        self._settled: str | None = None
        self._position: str | None = None
        self._since = -math.inf

    def requests(self, now: float, channels: tuple[int, ...]) -> list[tuple[str, str]]:
        """The readings for the radio's channels, in µs. Without a radio there are no channels."""
        if not 0 <= self._index < len(channels):
            self._settled = self._position = None
            return []
        pulse = channels[self._index]
        position = next((name for low, high, name in _POSITIONS if low <= pulse <= high), None)
        if position != self._position:
            self._position, self._since = position, now
        if position is None or position == self._settled or now - self._since < _REST_TIME:
            return []
        was, self._settled = self._settled, position
        return [("request", position)] if was else []
