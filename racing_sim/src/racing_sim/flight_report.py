"""report.png of a simulated flight, and what every report draws alike."""

from __future__ import annotations

import textwrap
from typing import Any, Mapping, Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from racing_common.geometry import Array
from racing_common.track import Track

_LABEL_OFFSET, _ARROW_LENGTH = 7, 20  # points
_SAME_POST = 0.4  # m within which two gates' labels would overlap
_MAX_LIMITS, _MAX_LINES = 6, 14


class Colour:
    """Each has one meaning, in every report."""

    MAP = "0.7"  # what the files say
    REAL = "black"  # what was measured, or in a simulation is true
    ESTIMATE = "magenta"  # what this run made of it
    RECORDED = "indigo"  # what the recorded flight made of it
    PATH = "tab:blue"  # the vehicle's motion
    ROOM = "saddlebrown"
    GOOD = "tab:green"  # used, passed, or normal
    FAULT = "tab:red"  # dropped, or gone wrong
    AXES = ("darkorange", "darkturquoise", "olive")  # forward, left and up


def draw_gates(axes: Any, track: Track, label: str, **style: Any) -> None:
    """The openings, and the flags' poles, from above."""
    outlines = [frame.outline()[:, :2] for frame in track.frames]
    axes.add_collection(LineCollection(outlines, label=label, capstyle="round", **style))
    axes.autoscale_view()


def mark_places(axes: Any, end: Array | None, doubts: Sequence[Array | None]) -> None:
    """Where it went wrong, and the places that findings concern."""
    places = np.reshape([each[:2] for each in doubts if each is not None], (-1, 2))
    style = {"color": Colour.FAULT, "linestyle": "none", "markeredgewidth": 2, "zorder": 5}
    if len(places):
        axes.plot(*places.T, "o", fillstyle="none", markersize=24, label="a finding", **style)
    if end is not None:
        axes.plot(*end[:2], "x", markersize=16, label="where it went wrong", **style)


def wrapped(paragraphs: Sequence[str], width: int) -> list[str]:
    """Lines for a figure, of which there are never too many."""
    lines = [
        plain(line)
        for paragraph in paragraphs
        for line in textwrap.wrap(paragraph, width, subsequent_indent="    ")
    ]
    return lines if len(lines) <= _MAX_LINES else [*lines[: _MAX_LINES - 1], "..."]


def show_normal(axes: Any, limit: float, text: str) -> None:
    """Shades the range from zero in which a figure normally stays."""
    axes.axhspan(0, limit, color=Colour.GOOD, alpha=0.1, linewidth=0, label=f"normal: {text}")


def draw_room(axes: Any, track: Track) -> None:
    """The walls and obstacles from above, if the track has any."""
    if track.room is not None:
        outline = Polygon(track.room.corners, fill=False, color=Colour.ROOM, linewidth=2)
        axes.add_patch(outline)
    for obstacle in track.obstacles:
        axes.add_patch(Circle(tuple(obstacle.position), obstacle.radius, color=Colour.ROOM))
    axes.autoscale_view()


def number_gates(axes: Any, track: Track) -> None:
    """Writes each gate's number at its left post, with an arrow the way it is flown.

    Both are sized in points, so they sit at their gate at any scale. The aspect must be equal.
    """
    posts = np.array(
        [gate.from_gate(np.array([0, gate.size[0] / 2, 0]))[:2] for gate in track.gates]
    )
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


def flight_figure(title: str, account: Sequence[str], has_failed: bool) -> tuple[Figure, Any]:
    """A figure that begins with words, and its axes: for the plan, the speed, and the limits."""
    lines = wrapped(account, 120)
    heights = [0.22 * len(lines) + 0.15, 6.5, 1.5, 1.0]  # inches
    figure = Figure(figsize=(11, sum(heights) + 0.8), dpi=100, constrained_layout=True)
    words, *rest = figure.subplots(4, 1, gridspec_kw={"height_ratios": heights})
    figure.suptitle(plain(title), color=Colour.FAULT if has_failed else "black", weight="bold")
    top = 1 - 0.45 / figure.get_figheight()
    figure.text(0.03, top, "\n".join(lines), va="top", fontsize=10.5).set_in_layout(False)
    words.axis("off")
    rest[2].sharex(rest[1])
    return figure, rest


def draw_plan(axes: Any, told: Track, world: Track, estimate: Track, path: Array) -> None:
    """The track from above, with the rows of flight.csv."""
    steps, speeds = (
        np.stack([path[:-1, 1:3], path[1:, 1:3]], 1),
        np.linalg.norm(path[1:, -3:], axis=1),
    )
    blues = LinearSegmentedColormap.from_list("speed", ["lightskyblue", Colour.PATH, "navy"])
    trace = LineCollection(list(steps), array=speeds, cmap=blues, linewidths=2, capstyle="round")
    trace.set_clim(0, speeds.max(initial=1.0))
    axes.figure.colorbar(axes.add_collection(trace), ax=axes, label="speed (m/s)", shrink=0.8)
    draw_gates(axes, told, "on the map", colors=Colour.MAP, linewidths=3)
    draw_gates(axes, world, "real", colors=Colour.REAL, linewidths=5)
    label = "estimated (normal: on the real one)"
    draw_gates(axes, estimate, label, colors=Colour.ESTIMATE, linewidths=2)
    draw_room(axes, world)
    number_gates(axes, told if len(told.gates) > len(world.gates) else world)
    axes.plot(*world.start_position[:2], "^", color=Colour.REAL, label="start")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)


def draw_history(axes: Any, path: Array, pass_times: Sequence[float], fault: float | None) -> None:
    """Speed and height over time, with the passes and the time at which it went wrong."""
    times, speeds = path[:, 0], np.linalg.norm(path[:, -3:], axis=1)
    axes.plot(times, speeds, color=Colour.PATH, label="speed (m/s; normal: no stop before the end)")
    axes.plot(times, path[:, 3], "--", color=Colour.PATH, linewidth=1, label="height (m)")
    passes = np.interp(pass_times, times, speeds) if len(times) else np.zeros(0)
    axes.plot(pass_times, passes, "o", color=Colour.GOOD, label="gates passed")
    if fault is not None:
        axes.axvline(fault, color=Colour.FAULT)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=3, frameon=False)


def draw_limits(
    axes: Any, limits: Sequence[tuple[float, float, str]], shares: Mapping[str, float]
) -> None:
    """A lane for each of the main things that limited the speed."""
    for lane, (cause, share) in enumerate(list(shares.items())[:_MAX_LIMITS]):
        spans = [(start, end - start) for start, end, each in limits if each == cause]
        axes.broken_barh(spans, (lane - 0.4, 0.8), facecolor=Colour.PATH, alpha=0.3)
        text = plain(f" {cause}: {share:.0%}")
        axes.text(0, lane, text, transform=axes.get_yaxis_transform(), va="center", fontsize=8)
    axes.set(xlabel="time (s)", ylabel="limited by", yticks=[])
    axes.invert_yaxis()
    if not shares:
        axes.text(0.5, 0.5, "it never raced", transform=axes.transAxes, ha="center")
