"""report.png of a replay."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from racing_common.geometry import Array
from racing_replay import summary
from racing_replay.overlay import frame_labels
from racing_replay.series import Series
from racing_replay.trace import USED, VERDICTS, Trace
from racing_sim.flight_report import (
    Colour,
    draw_gates,
    draw_room,
    mark_places,
    number_gates,
    plain,
    show_normal,
    wrapped,
)

MAX_GATES = 12  # that get a row and a plot of their own
_ACROSS = 4  # plots of gates, side by side
_AXES = dict(zip(("forward", "left", "up"), Colour.AXES))
_MARKERS = "|+x1234_.*"  # one for each verdict of a colour


def frames_to_show(trace: Trace, gate: int | None = None) -> list[int]:
    """All, or those around entry ``gate``: by default, the one where the flight ended."""
    track, gate_map = trace.mission.track, trace.recorded.gate_map or trace.replayed.gate_map
    if gate is None:
        gate = min(gate_map.passed, trace.mission.passes - 1) % len(track.gates) if gate_map else 0
    count = len(track.frames)
    first = max(min(track.frame_of[gate] - MAX_GATES // 2, count - MAX_GATES), 0)
    return list(range(first, min(first + MAX_GATES, count)))


class Account(NamedTuple):
    """What went wrong, in words and as places."""

    lines: Sequence[str]
    end: Array | None  # of a flight that did not finish
    places: Sequence[Array | None]  # that the findings concern


def draw_report(title: str, trace: Trace, frames: Sequence[int], account: Account) -> Figure:
    """The track and the findings, then everything over time, then each gate's estimate."""
    gate_rows = math.ceil(len(frames) / _ACROSS)
    heights = [5.5, 3.0, 1.3, 1.3, 1.3, 1.3, *[2.2] * gate_rows]  # inches
    figure = Figure(figsize=(16, sum(heights) + 1), dpi=100, constrained_layout=True)
    grid = figure.add_gridspec(len(heights), _ACROSS, height_ratios=heights)
    _draw_plan(figure.add_subplot(grid[0, :2]), trace, account)
    _write_findings(figure.add_subplot(grid[0, 2:]), title, trace, frames, account.lines)

    timeline = figure.add_subplot(grid[1, :])
    _draw_sightings(timeline, trace, frames)
    trace.odometry.draw(figure.add_subplot(grid[2, :], sharex=timeline))
    _draw_health([figure.add_subplot(grid[row, :], sharex=timeline) for row in (3, 4, 5)], trace)
    for place, frame in enumerate(frames):
        cell = grid[6 + place // _ACROSS, place % _ACROSS]
        axes = figure.add_subplot(cell, sharex=timeline)
        _draw_estimate(axes, trace, frame)
        if place == 0:
            _explain_estimate(axes, trace)
    return figure


def _draw_plan(axes: Any, trace: Trace, account: Account) -> None:
    track = trace.mission.track
    for label, path, colour in (
        ("real path", trace.real_path, Colour.REAL),
        ("odometry", trace.path, Colour.PATH),
    ):
        if path:
            axes.plot(*path.values[:, :2].T, color=colour, linewidth=0.8, label=label)
    mark_places(axes, account.end, account.places)
    draw_room(axes, track)
    draw_gates(axes, track, "coarse map", colors=Colour.MAP, linewidths=3)
    estimate = track
    for label, history, colour, width in (
        ("flight", trace.recorded, Colour.RECORDED, 5),
        ("replay", trace.replayed, Colour.ESTIMATE, 2),
    ):
        if history.gate_map is not None:
            estimate = track.with_frames(history.gate_map.poses)
            draw_gates(axes, estimate, label, colors=colour, linewidths=width)
    number_gates(axes, estimate)
    axes.margins(0.06)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncol=4,
        frameon=False,
        fontsize="small",
        markerscale=0.5,
    )


def _write_findings(
    axes: Any, title: str, trace: Trace, frames: Sequence[int], faults: Sequence[str]
) -> None:
    rows, told = summary.gate_rows(trace), wrapped(faults, 100)
    lines = [title, "", *summary.headlines(trace), "", summary.table([rows[f] for f in frames])]
    blocks = (told, Colour.FAULT), ([""] * (len(told) + 1) + [plain(it) for it in lines], "black")
    for block, colour in blocks:
        style = {"va": "top", "family": "monospace", "fontsize": 8.5, "color": colour}
        axes.text(0, 1, "\n".join(block), **style).set_in_layout(False)
    axes.axis("off")


def _draw_sightings(axes: Any, trace: Trace, frames: Sequence[int]) -> None:
    """A lane for each gate, with used measurements above its line and dropped ones below."""
    lanes, kinds = trace.sightings.values.reshape(-1, 2).T
    lanes = np.where(lanes < 0, frames[0] - 1, np.where(np.isin(lanes, frames), lanes, np.nan))
    dropped = [verdict for verdict in VERDICTS if verdict not in USED]
    markers = {**dict(zip(USED, _MARKERS)), **dict(zip(dropped, _MARKERS))}
    for kind in np.unique(kinds):
        verdict, chosen = VERDICTS[kind], kinds == kind
        count = sum(n for (_, each), n in trace.verdicts.items() if each is verdict)
        heights = lanes[chosen] + (-0.18 if verdict in USED else 0.18)
        style = {
            "color": Colour.GOOD if verdict in USED else Colour.FAULT,
            "markersize": 5,
            "label": f"{verdict.value}: {count}",
        }
        axes.plot(trace.sightings.times[chosen], heights, markers.get(verdict, "o"), **style)
    crossings = [(each.time, each.frame) for each in trace.crossings if each.frame in frames]
    axes.plot(
        *np.reshape(crossings, (-1, 2)).T,
        "o",
        color=Colour.PATH,
        fillstyle="none",
        label="crossed its plane",
    )

    labels = frame_labels(trace.mission.track)
    axes.set_yticks([frames[0] - 1, *frames])
    axes.set_yticklabels(["none", *(labels[frame] for frame in frames)])
    axes.set(
        ylabel="measurements of gate\n(normal: most are used)",
        ylim=(frames[-1] + 0.6, frames[0] - 1.6),
    )
    axes.grid(axis="y", color="0.9")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=5, frameon=False)


def _draw_health(rows: Sequence[Any], trace: Trace) -> None:
    recorded, replayed = trace.recorded, trace.replayed
    plots: list[tuple[str, float, float, Series, Series]] = [
        ("tracking\nerror (m)", 1, 0.3, recorded.tracking_error, replayed.tracking_error),
        ("solve\ntime (ms)", 1e3, 5, recorded.solve_time, replayed.solve_time),
        ("image\nage (ms)", 1e3, 100, trace.image_age, Series()),
    ]
    for axes, (label, scale, normal, flight, replay) in zip(rows, plots):
        for name, series, colour in (
            ("flight", flight, Colour.RECORDED),
            ("replay", replay, Colour.ESTIMATE),
        ):
            if series:
                axes.plot(series.times, scale * series.values, color=colour, lw=0.8, label=name)
        show_normal(axes, normal, f"under {normal:g}")
        axes.legend(loc="upper right", ncol=3, fontsize="small")
        axes.set(ylabel=label)
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        if not flight:
            axes.text(0.5, 0.5, "not in this bag", transform=axes.transAxes, ha="center")
        for time, _ in recorded.phases:
            axes.axvline(time, color="0.8", zorder=0)
    for number, (time, status) in enumerate(recorded.phases):
        place = (time, 0.85 - 0.15 * (number % 3))
        rows[0].text(*place, f" {status.phase.value}", transform=rows[0].get_xaxis_transform())
    rows[-1].set(xlabel="time from the bag's start (s)")


def _draw_estimate(axes: Any, trace: Trace, frame: int) -> None:
    replayed, recorded, real = trace.replayed.gates, trace.recorded.gates, trace.real_gates
    offsets, sigmas = replayed.values[:, :, frame].transpose(1, 2, 0)
    for offset, sigma, colour in zip(offsets, sigmas, _AXES.values()):
        axes.plot(replayed.times, offset, color=colour)
        band = offset - sigma, offset + sigma
        axes.fill_between(replayed.times, *band, color=colour, alpha=0.15, linewidth=0)
    if real:
        for offset, colour in zip(real.values[:, frame].T, _AXES.values()):
            axes.plot(real.times, offset, ":", color=colour, linewidth=1)
    if recorded:
        axes.plot(recorded.times, recorded.values[:, 0, frame], "--", color=Colour.RECORDED, lw=0.6)
    for crossing in trace.crossings:
        if crossing.frame == frame:
            axes.axvline(crossing.time, color=Colour.PATH, linewidth=0.8, zorder=0)
    label = frame_labels(trace.mission.track)[frame]
    axes.set_title(
        f"gate {label}: estimate less coarse map (m), ±σ\n(normal: it settles before the pass)",
        fontsize="small",
    )


def _explain_estimate(axes: Any, trace: Trace) -> None:
    keys = [Line2D([], [], color=colour, label=name) for name, colour in _AXES.items()]
    if trace.recorded.gates:
        keys.append(
            Line2D([], [], color=Colour.RECORDED, linestyle="--", linewidth=0.6, label="flight")
        )
    if trace.real_gates:
        keys.append(Line2D([], [], color="k", linestyle=":", label="real"))
    axes.legend(handles=keys, ncol=3, fontsize="x-small", loc="best")
