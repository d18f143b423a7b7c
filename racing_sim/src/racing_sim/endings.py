"""The sentence with which a simulated flight ends, if it did not finish."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Sequence

import numpy as np

from racing_common.geometry import Array, norm
from racing_common.signals import ControllerStatus
from racing_common.track import Gate, Track
from racing_sim.findings import place, why_it_stopped
from racing_sim.referee import Outcome, Referee

_DEEDS = {
    Outcome.HIT_FLOOR: "hit the floor",
    Outcome.HIT_WALL: "hit a wall or the ceiling",
    Outcome.HIT_OBSTACLE: "hit an obstacle",
    Outcome.LANDED_EARLY: "landed",
    Outcome.TIMED_OUT: "ran out of time",
    Outcome.INTERRUPTED: "was interrupted",
}
_SAME_GATE = 4.0  # m within which an estimate is of a real gate


@dataclass(frozen=True, eq=False)
class Ending:
    """Where and why, and the place to mark."""

    text: str
    position: Array  # m, in the world
    stamp: float | None = None


def ending_of(
    referee: Referee,
    path: Array,
    events: Sequence[ControllerStatus],
    estimate: Track,
    tracking_error: float,
) -> Ending:
    """``path`` has the rows of flight.csv, and ``estimate`` is the flight's map in the world."""
    world, outcome, passed = (
        referee.world,
        referee.outcome or Outcome.INTERRUPTED,
        referee.pass_times,
    )
    started = next((each.stamp for each in events if each.flight), None)
    if started is None or not len(path):
        return Ending(f"It {_DEEDS.get(outcome, 'ended')} before any start.", world.start_position)
    entry = len(passed) % len(world.gates)
    row, gate = path[-1], world.gates[entry]
    is_through = len(passed) == referee.passes_needed
    leg = "after the last gate" if is_through else f"on the way to gate {entry + 1}"
    if outcome is Outcome.MISSED_GATE:
        since = path[path[:, 0] >= max(passed, default=-np.inf)]
        row = since[np.linalg.norm(since[:, 1:4] - gate.position, axis=1).argmin()]
        deed, leg = f"missed gate {entry + 1}", f"{_offset(gate, row[1:4])} of its centre"
    elif outcome is Outcome.HIT_GATE:
        gate = min(world.frames, key=lambda frame: float(frame.clearance(row[1:4])))
        deed = f"hit gate {world.frame_of.index(world.frames.index(gate)) + 1}"
        leg = f"{_offset(gate, row[1:4])} of its centre, {leg}"
    else:
        deed = _DEEDS[outcome]
    speed = norm(path[max(np.searchsorted(path[:, 0], row[0]) - 1, 0), -3:])
    what = f"At {row[0] - started:.1f} s it {deed} at {place(row[1:4])} and {speed:.1f} m/s, {leg}."
    why = why_it_stopped(events)
    if why is None and outcome is not Outcome.INTERRUPTED:
        why = _belief(gate, estimate, tracking_error, is_through)
    return Ending(" ".join(filter(None, [what, why])), row[1:4], row[0])


def _offset(gate: Gate, position: Array) -> str:
    _, left, up = gate.to_gate(position)
    side, height = "left" if left >= 0 else "right", "up" if up >= 0 else "down"
    return f"{abs(up):.1f} m {height} and {abs(left):.1f} m {side}"


def _belief(gate: Gate, estimate: Track, tracking_error: float, is_through: bool) -> str:
    """With no fault to report, the map or the tracking was off."""
    tracking = f"it was {tracking_error:.2f} m from its path (normal: under 0.3 m)"
    error = min((norm(it.position - gate.position) for it in estimate.frames), default=np.inf)
    if is_through:
        return f"It reported no fault, and {tracking}."
    if error > _SAME_GATE:
        return f"It reported no fault, but its map has no gate within {_SAME_GATE:g} m of that one."
    mapping = f"its map had that gate {error:.2f} m from its real place"
    return f"It reported no fault: {mapping}, and {tracking}."
