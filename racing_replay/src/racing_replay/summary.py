"""A replay's findings in words, for the terminal and for the report."""

from __future__ import annotations

import numpy as np

from racing_common.anchor import estimated_track, frame_poses
from racing_common.geometry import Array
from racing_common.mission import Mission
from racing_common.signals import GateMap
from racing_replay.overlay import frame_labels, next_entry
from racing_replay.trace import USED, Trace

COLUMNS = ("gate", "used", "dropped", "mostly as", "σ (m)", "last crossing (m)", "vs flight (m)")


def map_differences(trace: Trace) -> Array | None:
    """For each gate, the distance from the replay's final estimate to the flight's."""
    maps = [history.gate_map for history in (trace.replayed, trace.recorded) if history.gate_map]
    if len(maps) < 2:
        return None
    ours, theirs = (frame_poses(estimated_track(trace.mission.track, each)) for each in maps)
    distances: Array = np.linalg.norm(ours[:, :3] - theirs[:, :3], axis=1)
    return distances


def headlines(trace: Trace) -> list[str]:
    """How far the flight and the replay got, and how well their maps agree."""
    maps = {"flight": trace.recorded.gate_map, "replay": trace.replayed.gate_map}
    lines = [f"{name}: {_progress(trace.mission, each)}" for name, each in maps.items() if each]
    if trace.recorded.phases:
        time, status = trace.recorded.phases[-1]
        phase = f"{status.phase.value}, from {time:.1f} s ({status.reason})"
        lines.append(f"the flight's last phase was {phase}")
    differences = map_differences(trace)
    if differences is not None:
        label = frame_labels(trace.mission.track)[int(differences.argmax())]
        lines.append(f"the two maps differ by at most {differences.max():.3f} m, at gate {label}")
    return lines + trace.odometry.headlines()


def gate_rows(trace: Trace) -> list[tuple[str, ...]]:
    """`COLUMNS` for each physical gate."""
    gate_map, differences = trace.replayed.gate_map, map_differences(trace)
    if gate_map is None:
        return []
    crossings = {crossing.frame: crossing.offset for crossing in trace.crossings}
    rows: list[tuple[str, ...]] = []
    for frame, label in enumerate(frame_labels(trace.mission.track)):
        counts = {verdict: n for (at, verdict), n in trace.verdicts.items() if at == frame}
        used = sum(counts.pop(verdict, 0) for verdict in USED)
        reason = max(counts, key=counts.__getitem__).value if counts else ""
        sigma = np.sqrt(np.linalg.eigvalsh(gate_map.covariances[frame, :3, :3])[-1])
        crossing = _direction(*crossings[frame]) if frame in crossings else "never"
        difference = "" if differences is None else f"{differences[frame]:.3f}"
        dropped = sum(counts.values())
        rows.append((label, str(used), str(dropped), reason, f"{sigma:.2f}", crossing, difference))
    return rows


def table(rows: list[tuple[str, ...]]) -> str:
    """Rows under `COLUMNS`, aligned."""
    widths = [max(map(len, column)) for column in zip(COLUMNS, *rows)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in (COLUMNS, *rows))


def _progress(mission: Mission, gate_map: GateMap) -> str:
    entry = next_entry(mission.track, gate_map, mission.passes)
    passed = f"passed {gate_map.passed} of {mission.passes} gates by its map"
    return passed if entry is None else f"{passed}, and gate {entry + 1} was next"


def _direction(left: float, up: float) -> str:
    side, height = "left" if left >= 0 else "right", "high" if up >= 0 else "low"
    return f"{abs(left):.2f} {side}, {abs(up):.2f} {height}"
