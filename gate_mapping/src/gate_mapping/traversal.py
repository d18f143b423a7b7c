"""Counts the gates that have been flown, by the map."""

from __future__ import annotations

from racing_common.geometry import Array
from racing_common.track import Gate

_SURE_DEPTH = 0.2  # m behind a gate, beyond which a pass is final
_BACKED_OUT = 0.05  # m in front of it, at which a pass that is not final is taken back


class Traversal:
    """A pass is a crossing of the next gate's plane, forwards and inside its frame.

    Positions are remembered in the gate's own frame, so a pass also counts when an update of the
    map moves the plane across the vehicle. One is taken back if the vehicle stops in the opening
    and backs out, as it may then never have crossed the real plane.
    """

    def __init__(self) -> None:
        self.passed = 0
        self._last_gate: Array | None = None
        self._provisional: Gate | None = None  # the gate last passed, until that is final

    def advance(self, next_gate: Gate | None, position: Array) -> bool:
        """Takes the next position, with no gate after the last; true if `passed` has changed."""
        before = self.passed
        if next_gate is not None:
            last, self._last_gate = self._last_gate, next_gate.to_gate(position)
            if last is not None and next_gate.is_passed(next_gate.from_gate(last), position):
                self.passed += 1
                self._last_gate, self._provisional = None, next_gate
        if self._provisional is not None:
            depth = self._provisional.to_gate(position)[0]
            if depth < -_BACKED_OUT:
                self.passed -= 1
                self._last_gate = self._provisional = None
            elif depth > _SURE_DEPTH:
                self._provisional = None
        return self.passed != before
