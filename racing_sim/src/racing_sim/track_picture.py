"""A track in plan and elevation, with the line that the planner would fly."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from racing_common.geometry import Array
from racing_common.track import Track
from racing_mpc.planning.preview import Preview
from racing_sim.flight_report import draw_room, plain

_ARROW_LENGTH, _LABEL_OFFSET = 22, 13  # points
_FLAG_COLOUR = "crimson"


def draw_track(track: Track, line: Preview, title: str) -> Figure:
    """From above, from the side, and the height and speed along the line."""
    figure = Figure(figsize=(12, 12), dpi=100, constrained_layout=True)
    plan, elevation, profile = figure.subplots(3, 1, gridspec_kw={"height_ratios": [6, 1.4, 1.4]})
    speeds = np.linalg.norm(line.velocities, axis=1)
    longer = int(np.ptp(line.positions[:, :2], axis=0).argmax())

    trace = _draw_view(plan, track, line.positions, speeds, [0, 1])
    figure.colorbar(trace, ax=plan, label="speed (m/s)", shrink=0.7)
    draw_room(plan, track)
    _number_entries(plan, track)
    plan.set(title=plain(title), xlabel="x (m)", ylabel="y (m)")
    plan.set_aspect("equal", adjustable="datalim")
    plan.margins(0.06)

    _draw_view(elevation, track, line.positions, speeds, [longer, 2])
    if track.room is not None:
        elevation.axhline(track.room.ceiling, color="saddlebrown")
    elevation.set(xlabel=f"{'xy'[longer]} (m)", ylabel="z (m)", ylim=(0, None))

    profile.plot(line.times, speeds, label="speed (m/s)")
    profile.plot(line.times, line.positions[:, 2], label="height (m)")
    for number, time in enumerate(line.pass_times):
        profile.axvline(time, color="0.85", zorder=0)
        place = {"xycoords": profile.get_xaxis_transform(), "ha": "center", "va": "bottom"}
        profile.annotate(str(number % len(track.gates) + 1), (time, 1), size=7, **place)
    profile.set(xlabel="time (s)", ylim=(0, None))
    profile.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _draw_view(axes: Any, track: Track, path: Array, speeds: Array, columns: list[int]) -> Any:
    """The frames, the start and the path, along two of the track's axes."""
    steps = np.stack([path[:-1], path[1:]], axis=1)[..., columns]
    trace = LineCollection(list(steps), array=speeds[1:], cmap="turbo", capstyle="round")
    for frame in track.frames:
        colour = _FLAG_COLOUR if frame.is_flag else "black"
        axes.plot(*frame.outline()[:, columns].T, color=colour, linewidth=2)
        if frame.is_flag:
            axes.plot(*frame.corners()[0, columns], "o", color=colour, markersize=4)
    axes.plot(*track.start_position[columns], "k^")
    return axes.add_collection(trace)


def _number_entries(axes: Any, track: Track) -> None:
    """An arrow for each entry, and its number beside its structure."""
    numbers: dict[int, list[int]] = {}
    for entry, gate in enumerate(track.gates):
        numbers.setdefault(track.structure_of[track.frame_of[entry]], []).append(entry)
        arrow = {"arrowstyle": "<|-", "color": "0.4", "shrinkA": 0, "shrinkB": 0}
        tip = gate.normal[:2] * _ARROW_LENGTH
        axes.annotate("", gate.aim()[:2], tip, textcoords="offset points", arrowprops=arrow)
    for entries in numbers.values():
        gate, label = track.gates[entries[0]], "/".join(str(entry + 1) for entry in entries)
        away = gate.side * np.array([np.sin(gate.yaw), -np.cos(gate.yaw)])
        edge = gate.position[:2] + away * gate.size[0] / 2
        offset = away * (_LABEL_OFFSET + 2 * len(label))
        style = {"ha": "center", "va": "center", "weight": "bold"}
        colour = _FLAG_COLOUR if gate.is_flag else "black"
        axes.annotate(label, edge, offset, textcoords="offset points", color=colour, **style)
