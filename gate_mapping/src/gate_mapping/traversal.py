"""Counts the gates that have been flown, by the map."""

from __future__ import annotations

import numpy as np

from racing_common.geometry import Array, norm
from racing_common.track import Gate

_UNSEEN_MARGIN = 0.5  # m around an opening that is flown by the map alone, as no pass is certain
_SURE_DEPTH = 0.2  # m behind a gate, beyond which a pass is final
_APART = 0.5  # m between two entries that are not one frame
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
        self._crossed: list[Gate] = []  # by the last step, which began at `_from`
        self._from = np.zeros(3)
        self._provisional: Gate | None = None  # the gate last passed, until that is final

    def advance(self, next_gate: Gate | None, position: Array) -> bool:
        """Takes the next position, with no gate after the last; true if `passed` has changed."""
        before = self.passed
        if next_gate is not None:
            start, self._last_gate = self._start(next_gate), next_gate.to_gate(position)
            margin = 0.0 if next_gate.is_detectable else _UNSEEN_MARGIN
            if start is not None and next_gate.crossing(start, position, margin) is not None:
                self.passed += 1
                self._last_gate, self._provisional = None, next_gate
                self._crossed, self._from = [*self._crossed, next_gate], start
        if self._provisional is not None:
            depth = self._provisional.to_gate(position)[0]
            if depth < -_BACKED_OUT:
                self.passed -= 1
                self._last_gate, self._provisional, self._crossed = None, None, []
            elif depth > _SURE_DEPTH:
                self._provisional = None
        return self.passed != before

    def _start(self, gate: Gate) -> Array | None:
        """Where this step began. One step may pass both a gate and a flag that stands beside it."""
        if self._last_gate is not None:
            self._crossed = []
            return gate.from_gate(self._last_gate)
        gaps = [norm(gate.position - each.position) for each in self._crossed]
        return self._from if min(gaps, default=0.0) > _APART else None
