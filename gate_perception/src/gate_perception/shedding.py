"""Sheds images while the processor is oversubscribed, so that the control loop gets its turn."""

from __future__ import annotations

from pathlib import Path

_TOLERATED = 0.3  # of the detector's running time, for which it may have to wait for a core
_SMOOTHING = 0.2  # for each image
_MAX_PAUSE = 0.1  # s, well under the supervisor's camera timeout


def thread_times() -> tuple[float, float]:
    """The seconds that this thread has run, and has waited for a core; zeros if Linux won't say."""
    try:
        running, waiting, _ = Path("/proc/thread-self/schedstat").read_text().split()
    except (OSError, ValueError):
        return 0.0, 0.0
    return int(running) / 1e9, int(waiting) / 1e9


class Shedder:
    """If the detector has to wait for a core, so do the other nodes, so it pauses to free one."""

    def __init__(self) -> None:
        self.pause = 0.0  # s for which images should be dropped after each one
        self._totals: tuple[float, float] | None = None
        self._excess = 0.0  # s of waiting for each image

    def add_image(self, running: float, waiting: float) -> None:
        """Takes `thread_times` after an image."""
        last, self._totals = self._totals, (running, waiting)
        if last is not None:
            excess = waiting - last[1] - _TOLERATED * (running - last[0])
            self._excess += _SMOOTHING * (excess - self._excess)
            self.pause = min(max(2 * self._excess, 0.0), _MAX_PAUSE)
