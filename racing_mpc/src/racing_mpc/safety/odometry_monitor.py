"""Keeps bad odometry from the controller and the guard."""

from __future__ import annotations

import numpy as np

from racing_common.geometry import norm
from racing_common.history import has_restarted
from racing_common.poses.jumps import JumpRemover
from racing_common.signals import State

_MAX_SPAN = 0.25  # s between two samples that can still be compared
_STAMP_ERROR = 0.03  # s
_MAX_SPEED = 150.0  # m/s
_MOVING = 1e-3  # m/s that a source may report along with an unchanged position
_ABRUPT_STOP = 1.5  # m/s from which no vehicle comes to an exact standstill within one sample


class OdometryMonitor:
    """Drops samples that are invalid, out of order or frozen, and takes out jumps in flight.

    After a jump the output stays in the frame from before it, in which the last path and the last
    gate map still hold. That is good enough to stop and land.
    """

    def __init__(self, jump_distance: float) -> None:
        self._jump_distance = jump_distance
        self._last: State | None = None  # as the source sent it
        self._jumps = JumpRemover(jump_distance, _STAMP_ERROR)

    @property
    def has_jumped(self) -> bool:
        """Whether it has in this flight, so that new maps and paths are in another frame."""
        return self._jumps.is_placed

    def check(self, state: State, is_flying: bool) -> State | None:
        """The odometry to use, if any. ``is_flying`` is whether the computer flies the vehicle."""
        last = self._last
        if not state.is_finite() or norm(state.velocity) > _MAX_SPEED:
            return None
        is_first = last is None or has_restarted(last.stamp, state.stamp)
        if last is not None and not is_first and state.stamp <= last.stamp:
            return None
        if last is None or is_first or not is_flying:
            self._jumps = JumpRemover(self._jump_distance, _STAMP_ERROR)
        elif _is_frozen(last, state):
            return None
        elif state.stamp - last.stamp > _MAX_SPAN:
            self._jumps.last = None
        self._last = state
        return self._jumps.add(state)[0]


def _is_frozen(last: State, state: State) -> bool:
    if state.position[0] != last.position[0] or not np.array_equal(state.position, last.position):
        return False
    return norm(state.velocity) > _MOVING or norm(last.velocity) > _ABRUPT_STOP
