"""report.png of a simulated flight."""

from __future__ import annotations

from typing import Any, Mapping, Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from racing_common.anchor import Anchor, frame_poses, start_pose
from racing_common.geometry import Array
from racing_common.track import Track

_ROOM_COLOUR = "saddlebrown"
_LABEL_OFFSET, _ARROW_LENGTH = 7, 20  # points
_SAME_POST = 0.4  # m within which two gates' labels would overlap
_LIMIT_COLOURS = ("tab:green", "tab:red", "tab:purple", "tab:olive", "tab:cyan", "tab:gray")


def draw_gates(axes: Any, track: Track, label: str, **style: Any) -> None:
    """The openings from above."""
    axes.add_collection(
        LineCollection([f.corners()[:2, :2] for f in track.frames], label=label, **style)
    )
    axes.autoscale_view()


def draw_room(axes: Any, track: Track) -> None:
    """The walls and obstacles from above, if the track has any."""
    if track.room is not None:
        outline = Polygon(track.room.corners, fill=False, color=_ROOM_COLOUR, linewidth=2)
        axes.add_patch(outline)
    for obstacle in track.obstacles:
        axes.add_patch(Circle(tuple(obstacle.position), obstacle.radius, color=_ROOM_COLOUR))
    axes.autoscale_view()


def number_gates(axes: Any, track: Track) -> None:
    """Writes each gate's number at its left post, with an arrow the way it is flown.

    Both are sized in points, so they sit at their gate at any scale. The aspect must be equal.
    """
    posts = np.array([gate.corners()[0, :2] for gate in track.gates])
    for index, gate in enumerate(track.gates):
        together = np.flatnonzero(np.linalg.norm(posts - posts[index], axis=1) < _SAME_POST)
        if together[0] == index:  # stacked gates, and a gate flown twice, share one label
            label = "/".join(str(each + 1) for each in together)
            offset = gate.rotation[:2, 1] * (_LABEL_OFFSET + 3 * len(label))
            style = {"ha": "center", "va": "center", "weight": "bold"}
            axes.annotate(label, posts[index], offset, textcoords="offset points", **style)
        arrow = {"arrowstyle": "<|-", "color": "0.3", "shrinkA": 0, "shrinkB": 0}
        tip = gate.normal[:2] * _ARROW_LENGTH
        axes.annotate("", gate.position[:2], tip, textcoords="offset points", arrowprops=arrow)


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
    draw_room(plan, world)
    number_gates(plan, world)
    plan.plot(*world.start_position[:2], "k^", label="start")
    plan.set(title=plain(title), xlabel="x (m)", ylabel="y (m)")
    plan.set_aspect("equal", adjustable="datalim")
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


def shade_limits(
    figure: Figure, limits: Sequence[tuple[float, float, str]], shares: Mapping[str, float]
) -> None:
    """Shades the time plot of `draw_flight` by what limited the speed, for the main causes."""
    history = figure.axes[1]
    for (cause, share), colour in zip(shares.items(), _LIMIT_COLOURS):
        history.broken_barh(
            [(start, end - start) for start, end, each in limits if each == cause],
            (0, 1),
            transform=history.get_xaxis_transform(),
            facecolor=colour,
            alpha=0.25,
            label=plain(f"limited by {cause}: {share:.0%}"),
        )
    history.legend(loc="upper center", bbox_to_anchor=(0.5, -0.3), ncol=3, frameon=False)
