"""The recent past of the odometry, for measurements that arrive late."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque

from racing_common.geometry import interpolate_quaternion
from racing_common.signals import State

_SPAN = 2.0  # s that are kept
_RESTART = 0.5  # s by which time must step back to count as restarted
_MAX_GAP = 0.25  # s between two states that may still be interpolated


def has_restarted(last_stamp: float, stamp: float) -> bool:
    """Whether time began again, as in a bag that loops. A smaller step back is a late message."""
    return stamp < last_stamp - _RESTART


class StateHistory:
    """States by time. It clears itself when time runs backwards, as in a bag that loops."""

    def __init__(self) -> None:
        self._stamps: deque[float] = deque()
        self._states: deque[State] = deque()

    @property
    def latest(self) -> State | None:
        """The newest state."""
        return self._states[-1] if self._states else None

    def add(self, state: State) -> None:
        """Appends a state, unless it is out of order, and forgets old ones."""
        if self._stamps and state.stamp <= self._stamps[-1]:
            if not has_restarted(self._stamps[-1], state.stamp):
                return
            self._stamps.clear()
            self._states.clear()
        self._stamps.append(state.stamp)
        self._states.append(state)
        while self._stamps[0] < state.stamp - _SPAN:
            self._stamps.popleft()
            self._states.popleft()

    def at(self, stamp: float) -> State | None:
        """The state at ``stamp``, or None if the history doesn't cover it."""
        index = bisect_left(self._stamps, stamp)
        if index == len(self._stamps):
            return None
        after = self._states[index]
        if after.stamp == stamp:
            return after
        before = self._states[index - 1]
        if index == 0 or after.stamp - before.stamp > _MAX_GAP:
            return None
        share = (stamp - before.stamp) / (after.stamp - before.stamp)
        return State(
            stamp,
            before.position + share * (after.position - before.position),
            interpolate_quaternion(before.orientation, after.orientation, share),
            before.velocity + share * (after.velocity - before.velocity),
            before.rates_body + share * (after.rates_body - before.rates_body),
        )
