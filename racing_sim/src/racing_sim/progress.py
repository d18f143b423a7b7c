"""The live line of a flight."""

from __future__ import annotations

import os
import sys
import time

from racing_sim.results import FlightLog

LIVE_VARIABLE = "RACING_TERMINAL"  # set when the output reaches a terminal through a pipe
_WIDTH = 60


class ProgressLine:
    """Rewrites one line on a terminal; in a log file, adds one every few seconds."""

    def __init__(self, log: FlightLog) -> None:
        self._log = log
        self._is_live = sys.stdout.isatty() or LIVE_VARIABLE in os.environ
        self._period = 0.1 if self._is_live else 5.0  # s
        self._shown_at = time.monotonic()
        self._laps_shown = 0

    def update(self) -> None:
        """Call it as often as is handy."""
        if time.monotonic() - self._shown_at > self._period:
            self._shown_at = time.monotonic()
            self._show_laps()
            self._print(self._log.progress(), stays=False)

    def finish(self) -> None:
        """Replaces the line with the rest of the flight's account."""
        for line in self._log.account()[self._laps_shown :]:
            self._print(line, stays=True)

    def _show_laps(self) -> None:
        for lap_time in self._log.referee.lap_times[self._laps_shown :]:
            self._laps_shown += 1
            self._print(f"lap {self._laps_shown}: {lap_time:.2f} s", stays=True)

    def _print(self, text: str, stays: bool) -> None:
        if self._is_live:
            print(f"{text:{_WIDTH}}", end="\n" if stays else "\r", flush=True)
        else:
            print(text, flush=True)
