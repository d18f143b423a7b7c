"""Puts a sensor's stamps on the clock of the computer that receives them."""

from __future__ import annotations

import math

MAX_AGE = 1.0  # s between stamp and reception, beyond which the stamp is on another clock
_MAX_BACKLOG = 10.0  # s by which a sensor that was once on time may fall behind
_MAX_JITTER = 0.3  # s of delay above the least, beyond which the sensor's clock has stepped
_MAX_DRIFT = 1e-3  # s/s between the two clocks
_START = 0.5  # s; in a simulation's first moments, a stamp of zero is a real one


class SensorClock:
    """Leaves stamps alone unless they are missing or on another clock, such as a camera's uptime.

    Those are moved by the least delay seen, which gives times of reception without their jitter.
    The delay from capture to reception is then unknown.
    """

    def __init__(self) -> None:
        self.fault: str | None = None  # what is wrong with the stamps; it stays the same
        self._was_on_time = False
        self._offset, self._received = math.inf, 0.0  # s

    def stamp(self, stamp: float, received: float, time_shift: float = 0.0) -> float:
        """The best capture time. ``time_shift`` is a calibration's, for the sensor's own stamps."""
        if stamp == 0 and received > _START:
            self.fault = "has no stamps; using the times of reception"
            return received
        age = received - stamp - time_shift
        if -MAX_AGE < age < (_MAX_BACKLOG if self._was_on_time else MAX_AGE):
            self._was_on_time, self.fault = True, None
            return stamp + time_shift
        self._was_on_time = False
        self.fault = self.fault or (
            f"has a clock offset: its stamps are {abs(age):,.1f} s "
            f"{'behind' if age > 0 else 'ahead of'} the times of reception, which are used instead"
        )
        self._offset += _MAX_DRIFT * abs(received - self._received)
        self._received = received
        if not 0 < age - self._offset < _MAX_JITTER:
            self._offset = age
        return stamp + time_shift + self._offset
