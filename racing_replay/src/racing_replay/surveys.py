"""Saves and draws the track that a demonstration gave."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from racing_common.errors import InputError
from racing_common.formats.atomic import replacing
from racing_common.formats.track_file import save_track
from racing_replay.demonstration.recorder import SurveyedTrack
from racing_sim.flight_report import Colour, draw_gates, draw_room, number_gates, plain


def check_destination(path: Path, overwrite: bool, how: str) -> None:
    """Refuses, before any work is done, to replace a track or its picture unasked."""
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{path}: a track is written as YAML; end its name in .yaml")
    for file in (path, path.with_suffix(".png")):
        if file.exists() and not overwrite:
            raise InputError(f"{file}: exists already; choose another name, or {how}")


def save_surveyed_track(surveyed: SurveyedTrack, path: Path) -> str:
    """Writes the track and a picture beside it; returns what to tell the user."""
    track, picture = surveyed.track, path.with_suffix(".png")
    save_track(track, path)
    with replacing(picture) as scratch:
        _draw(surveyed).savefig(scratch)
    shape = "closed" if track.closed else "open"
    lines = [f"warning: {warning}" for warning in surveyed.warnings]
    lines += surveyed.fit.describe() if surveyed.fit else []
    lines.append(
        f"map_sigma: {track.map_sigma:.2f} m; raise it in the file if gates may be moved, or if "
        "the vehicle may start from another spot or heading"
    )
    lines.append(
        f"{len(track.gates)} gates, {shape}, {track.length:.0f} m: wrote {path} and {picture}"
    )
    return "\n".join(lines)


def _draw(surveyed: SurveyedTrack) -> Figure:
    track = surveyed.track
    figure = Figure(figsize=(10, 8), dpi=100, constrained_layout=True)
    axes = figure.subplots()
    axes.plot(*surveyed.path[:, :2].T, color=Colour.PATH, linewidth=1, label="demonstration")
    draw_gates(axes, track, "gates", colors=Colour.ESTIMATE, linewidths=4)
    draw_room(axes, track)
    number_gates(axes, track)
    axes.plot(*track.start_position[:2], "k^", label="start")
    via = np.vstack([gate.via for gate in track.gates])
    doubtful = np.reshape([track.gates[entry].position for entry in surveyed.doubtful], (-1, 3))
    for points, marker, colour, label in (
        (via, "o", Colour.PATH, "via"),
        (doubtful, "x", Colour.FAULT, "doubtful"),
    ):
        if len(points):
            axes.plot(*points[:, :2].T, marker, color=colour, markersize=10, label=label)
    axes.set(title=plain(track.name), xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.margins(0.1)
    axes.legend()
    return figure
