"""The operator of a simulated flight, who asks for a start until it is granted."""

from __future__ import annotations

import math
import re

from racing_sim.results import FlightLog

LINK_PATIENCE = 12.0  # s, with a flight controller, which may reboot before it can be read


class Operator:
    """Ends the flight once the start has been refused for one reason for ``patience`` seconds."""

    def __init__(self, log: FlightLog, patience: float = LINK_PATIENCE) -> None:
        self._log, self._patience = log, patience
        self._reason, self._since = "", math.inf

    @property
    def wants_start(self) -> bool:
        """Whether no start has been granted yet."""
        return not (self._log.events and self._log.events[-1].flight)

    def hear(self, now: float, refusal: str | None) -> None:
        """Takes the answer to a request."""
        if not refusal or not self.wants_start:
            self._reason = ""
            return
        reason = re.sub(r"[\d.]+", "", refusal)  # its figures may change
        if reason != self._reason:
            self._reason, self._since = reason, now
        self._log.refusal = refusal
        if now - self._since > self._patience:
            self._log.refuse(refusal)
