"""The paper's figure: success against speed and displacement, for each track and method."""

from __future__ import annotations

from pathlib import Path
from typing import Sequence

import numpy as np
from matplotlib.figure import Figure

from racing_bench.suites import GRID_DISPLACEMENTS, GRID_SPEEDS, TRACKS
from racing_bench.tables import Row, success
from racing_common.formats.atomic import replacing

_METHODS = {"full": "this stack", "baseline": "line of sight"}


def draw_grids(rows: Sequence[Row], path: Path) -> None:
    """Cells that have not been flown stay blank."""
    shares = np.full(
        (len(_METHODS), len(TRACKS), len(GRID_DISPLACEMENTS), len(GRID_SPEEDS)), np.nan
    )
    for case, results in rows:
        panel = list(_METHODS).index(case.variant), TRACKS.index(case.options["track"])
        row = GRID_DISPLACEMENTS.index(case.options["displace"])
        shares[panel][row, GRID_SPEEDS.index(case.options["speed"])] = success(results)

    figure = Figure(figsize=(10, 5.2), dpi=90, layout="constrained")
    panels = figure.subplots(len(_METHODS), len(TRACKS), sharex=True, sharey=True)
    for method, line, method_shares in zip(_METHODS.values(), panels, shares):
        line[0].set_ylabel(f"{method}\ndisplacement (m)")
        for track, axes, grid in zip(TRACKS, line, method_shares):
            axes.imshow(grid, vmin=0, vmax=1, cmap="RdYlBu", origin="lower", alpha=0.7)
            axes.set_title(track)
            axes.set_xticks(range(len(GRID_SPEEDS)), GRID_SPEEDS)
            axes.set_yticks(range(len(GRID_DISPLACEMENTS)), GRID_DISPLACEMENTS)
            for y, x in np.argwhere(np.isfinite(grid)):
                axes.text(x, y, f"{grid[y, x]:.0%}", ha="center", va="center")
    figure.supxlabel("speed cap (m/s)", fontsize="medium")
    figure.suptitle("Gates passed in three laps, before the first crash or miss")
    with replacing(path) as scratch:
        figure.savefig(scratch)
