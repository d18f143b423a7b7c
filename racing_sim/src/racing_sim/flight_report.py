"""report.png of a simulated flight."""

from __future__ import annotations

from typing import Any, Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from racing_common.anchor import Anchor, frame_poses, start_pose
from racing_common.geometry import Array
from racing_common.track import Track


def draw_gates(axes: Any, track: Track, label: str, **style: Any) -> None:
    """The openings from above."""
    axes.add_collection(
        LineCollection([f.corners()[:2, :2] for f in track.frames], label=label, **style)
    )
    axes.autoscale_view()


def number_gates(axes: Any, track: Track) -> None:
    """Writes each gate's number before it, with an arrow the way it is flown."""
    for number, gate in enumerate(track.gates, start=1):
        place = gate.from_gate(np.array([-1.2, gate.size[0] / 2 + 0.9, 0.0]))[:2]
        arrow = {"arrowstyle": "->", "color": "0.3"}
        axes.annotate(
            str(number),
            place + 2 * gate.normal[:2],
            place,
            arrowprops=arrow,
            ha="center",
            va="center",
        )


def plain(text: str) -> str:
    """Text that matplotlib won't take for a formula."""
    return text.replace("$", r"\$")


def draw_flight(
    title: str, told: Track, world: Track, estimate: Track, path: Array, pass_times: Sequence[float]
) -> Figure:
    """The track from above with the rows of flight.csv, and speed and height over time."""
    figure = Figure(figsize=(11, 9), dpi=100, constrained_layout=True)
    plan, history = figure.subplots(2, 1, gridspec_kw={"height_ratios": [4, 1]})
    times, speeds = path[:, 0], np.linalg.norm(path[:, -3:], axis=1)

    steps = np.stack([path[:-1, 1:3], path[1:, 1:3]], axis=1)
    trace = LineCollection(
        list(steps), array=speeds[1:], cmap="turbo", linewidths=1.5, capstyle="round"
    )
    figure.colorbar(plan.add_collection(trace), label="speed (m/s)", shrink=0.8)
    to_world = Anchor.between(start_pose(told), start_pose(world))
    told, estimate = (
        each.with_frames(to_world.poses(frame_poses(each))) for each in (told, estimate)
    )
    draw_gates(plan, told, "on the map", colors="0.7", linewidths=3)
    draw_gates(plan, world, "real", colors="black", linewidths=5)
    draw_gates(plan, estimate, "estimated", colors="magenta", linewidths=2)
    number_gates(plan, world)
    plan.plot(*world.start_position[:2], "k^", label="start")
    plan.set(title=plain(title), xlabel="x (m)", ylabel="y (m)", aspect="equal")
    plan.margins(0.08)
    plan.legend(loc="best")

    history.plot(times, speeds, label="speed (m/s)")
    history.plot(times, path[:, 3], label="height (m)")
    history.plot(
        pass_times, np.interp(pass_times, times, speeds) if len(times) else [], "k.", label="gates"
    )
    history.set(xlabel="time (s)")
    history.legend(loc="upper left")
    return figure
