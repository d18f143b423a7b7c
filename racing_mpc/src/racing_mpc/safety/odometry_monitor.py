"""Keeps bad odometry from the controller and the guard."""

from __future__ import annotations

import numpy as np

from racing_common.anchor import Anchor
from racing_common.geometry import norm, quaternion_product, yaw_of, yaw_rotation
from racing_common.history import has_restarted
from racing_common.signals import State

_MAX_SPAN = 0.25  # s between two samples that can still be compared
_STAMP_ERROR = 0.03  # s
_MAX_SPEED = 150.0  # m/s
_MOVING = 1e-3  # m/s that a source may report along with an unchanged position
_ABRUPT_STOP = 1.5  # m/s from which no vehicle comes to an exact standstill within one sample
_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])


class OdometryMonitor:
    """Drops samples that are invalid, out of order or frozen, and takes out jumps in flight.

    After a jump the output stays in the frame from before it, in which the last path and the last
    gate map still hold. That is good enough to stop and land.
    """

    def __init__(self, jump_distance: float) -> None:
        self._jump_distance = jump_distance
        self._last: State | None = None  # as the source sent it
        self._correction: Anchor | None = None

    @property
    def has_jumped(self) -> bool:
        """Whether it has in this flight, so that new maps and paths are in another frame."""
        return self._correction is not None

    def check(self, state: State, is_flying: bool) -> State | None:
        """The odometry to use, if any. ``is_flying`` is whether the computer flies the vehicle."""
        last = self._last
        if not state.is_finite() or norm(state.velocity) > _MAX_SPEED:
            return None
        is_first = last is None or has_restarted(last.stamp, state.stamp)
        if last is not None and not is_first and state.stamp <= last.stamp:
            return None
        if last is None or is_first or not is_flying:
            self._correction = None
        elif _is_frozen(last, state):
            return None
        elif self._is_jump(last, state):
            self._take_out(self._corrected(last), state)
        self._last = state
        return self._corrected(state)

    def _corrected(self, state: State) -> State:
        return state if self._correction is None else self._correction.state(state)

    def _is_jump(self, last: State, state: State) -> bool:
        """Less travel than the stamps imply is a small step of the clock, and no jump."""
        span = state.stamp - last.stamp
        if span > _MAX_SPAN or not last.jumps_to(state, self._jump_distance):
            return False
        velocity, moved = (last.velocity + state.velocity) / 2, state.position - last.position
        flown = moved.dot(velocity) / (velocity.dot(velocity) + 1e-9)
        error = norm(moved - velocity * min(max(flown, 0.0), span + _STAMP_ERROR))
        return error > self._jump_distance or last.jumps_to(state, np.inf)

    def _take_out(self, last: State, state: State) -> None:
        yaw = yaw_of(quaternion_product(last.orientation, state.orientation * _CONJUGATE))
        expected = last.position + last.velocity * (state.stamp - last.stamp)
        self._correction = Anchor(yaw, expected - yaw_rotation(yaw) @ state.position)


def _is_frozen(last: State, state: State) -> bool:
    if state.position[0] != last.position[0] or not np.array_equal(state.position, last.position):
        return False
    return norm(state.velocity) > _MOVING or norm(last.velocity) > _ABRUPT_STOP
