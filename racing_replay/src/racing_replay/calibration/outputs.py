"""The corrected vehicle file, the table of estimates and the plot of the fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Sequence

import numpy as np
import yaml
from matplotlib.figure import Figure

from racing_common.formats.document import parse_document
from racing_common.formats.schema import to_plain
from racing_common.mission import FORMAT, parse_vehicle
from racing_common.vehicle import Uncalibrated, Vehicle
from racing_replay.calibration.dynamics import Fit
from racing_replay.calibration.estimates import Estimate
from racing_sim.flight_report import Colour

_PLOTTED_TIME = 6.0  # s


def table(estimates: Sequence[Estimate]) -> list[str]:
    """A line for each value, with its uncertainty as one sigma."""
    lines = [f"{'key':24}{'was':>9}{'now':>10}{'sigma':>10}"]
    for each in estimates:
        fitted = f"{round(each.value, 6):10.4g}{each.sigma:10.2g}  {each.unit}"
        result = fitted if each.is_shown else "  left alone: the data does not show it"
        lines.append(f"{each.key:24}{each.before:9.4g}{result}".rstrip())
    return lines


def vehicle_text(vehicle: Vehicle, estimates: Sequence[Estimate]) -> str:
    """A complete vehicle file, with the table as a comment. Raises InputError if it can't fly."""
    first = vehicle.camera.mount, vehicle.drag, vehicle.rate_time_constants, vehicle.command_delay
    vehicle = replace(vehicle, uncalibrated=vehicle.uncalibrated or Uncalibrated(*first))
    content = {"format": FORMAT, **to_plain(vehicle)}
    for estimate in (each for each in estimates if each.is_shown):
        *parents, last = (int(key) if key.isdigit() else key for key in estimate.key.split("."))
        section: Any = content
        for key in parents:
            section = section[key]
        section[last] = float(f"{round(estimate.value, 6):.4g}")
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True)
    parse_vehicle(parse_document(text, "the fitted vehicle"))
    return (
        "".join(f"# {line}\n" for line in ["Written by race calibrate.", *table(estimates)]) + text
    )


def draw_fits(response: Fit, forces: Fit) -> Figure:
    """The liveliest seconds of each signal, as measured and as both vehicle files predict it."""
    figure = Figure(figsize=(13, 8), dpi=90, constrained_layout=True)
    columns = figure.subplots(3, 2, sharex="col").T
    kinds = (response, "body rate", "rad/s"), (forces, "specific force", "m/s²")
    for column, (fit, name, unit) in zip(columns, kinds):
        count = min(round(_PLOTTED_TIME / fit.step), len(fit.measured))
        activity = np.square(fit.after - fit.after.mean(axis=0)).sum(axis=1)
        first = int(np.convolve(activity, np.ones(count), "valid").argmax())
        shown = slice(first, first + count)
        times = np.arange(len(fit.measured))[shown] * fit.step
        for axis, axes in enumerate(column):
            measured = fit.measured[:, axis]
            axes.plot(times, measured[shown], color=Colour.REAL, linewidth=1.5, label="measured")
            for label, signal, colour in (
                ("before", fit.before, Colour.MAP),
                ("fitted", fit.after, Colour.ESTIMATE),
            ):
                error = np.sqrt(np.square(signal[:, axis] - measured).mean())
                label += f": off by {error:.2f} RMS"
                axes.plot(times, signal[shown, axis], color=colour, linewidth=1, label=label)
            axes.set_ylabel(f"{name}, {'xyz'[axis]} ({unit})")
            axes.legend(loc="upper right", fontsize="small", ncol=3)
        column[0].set_title(f"over {fit.span:g} s, {fit.describe(unit)}", fontsize="medium")
        column[-1].set_xlabel("flight time (s)")
    return figure
