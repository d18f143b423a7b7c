"""What is said of a flight after it has ended."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Sequence

from racing_common.geometry import Array
from racing_common.signals import ControllerStatus, Phase
from racing_mpc.safety.supervisor import ROUTINE

_STOPS = {
    Phase.HOLD: "stopped",
    Phase.LAND: "began to land",
    Phase.FAILSAFE: "was left to the guard",
    Phase.MANUAL: "was left to the pilot",
    Phase.IDLE: "stopped its motors",
}


@dataclass(frozen=True, eq=False)
class Finding:
    """One way in which the data contradicts the user's files, with what to change."""

    kind: str  # a row of the table in docs/diagnosis.md
    text: str
    position: Array | None = None  # m, in the map's frame, if it concerns one place

    @property
    def line(self) -> str:
        """As it is printed."""
        return f"found: {self.text}."


def place(position: Array) -> str:
    """A position as text."""
    return "({:.1f}, {:.1f}, {:.1f})".format(*(position.round(1) + 0.0))


def why_it_stopped(events: Sequence[ControllerStatus]) -> str | None:
    """What made the controller leave the race for good, from its changes of phase."""
    flown = [each for each in events if each.flight and each.flight == events[-1].flight]
    racing = [index for index, each in enumerate(flown) if each.phase not in _STOPS]
    stops = flown[racing[-1] + 1 :] if racing else flown
    reasons = {each.reason: each for each in reversed(stops) if each.reason != "finished"}
    told = [each for each in reversed(reasons.values()) if each.reason not in ROUTINE] or stops[:1]
    parts = [
        f"{each.stamp - flown[0].stamp:.1f} s it {_STOPS[each.phase]}: {each.reason}"
        for each in sorted(told, key=lambda each: each.stamp)[:2]
        if each.reason != "finished"
    ]
    return f"Before that, at {'; at '.join(parts)}." if parts else None
