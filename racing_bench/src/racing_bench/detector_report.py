"""An evaluation as pictures."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, List, Sequence, Tuple

import numpy as np
from matplotlib.figure import Figure

from racing_common.camera import Mount
from racing_common.formats.atomic import replacing
from racing_training.data.pictures import write_image
from racing_training.drawing import annotated, contact_sheet, labelled
from racing_training.evaluation import GateOutcome, ImageOutcome, scored_gates, sigmas_off

_BIN = 2.0  # m
_OUTPUTS = ("r", "θ", "ψ", "φ")
_ERRORS = ("range error (%)", "bearing error (°)", "heading error (°)")
_WORST_OF_A_KIND = 8
_Cases = List[Tuple[ImageOutcome, str]]  # each with its caption


def draw_errors(outcomes: Sequence[ImageOutcome], path: Path) -> None:
    """Recall, errors and stated deviations against range, and how well the last two agree."""
    bins: dict[float, list[GateOutcome]] = {}
    for gate in (gate for outcome in outcomes for gate in outcome.gates if gate.in_full_view):
        bins.setdefault((gate.truth[0] // _BIN + 0.5) * _BIN, []).append(gate)
    ranges = sorted(bins)
    found = {at: [gate for gate in bins[at] if gate.error is not None] for at in ranges}
    seen = [at for at in ranges if found[at]]

    figure = Figure(figsize=(13, 7), constrained_layout=True)
    figure.suptitle("Gates in full view")
    recall, deviation, calibration, *panels = figure.subplots(2, 3).ravel()
    recall.plot(ranges, [100 * len(found[at]) / len(bins[at]) for at in ranges], "o-")
    recall.set(xlabel="range (m)", ylabel="recall (%)", ylim=(0, 102))
    stated = [np.median([it.sigma[0] for it in found[at] if it.sigma is not None]) for at in seen]
    deviation.plot(seen, stated, "o-")
    deviation.set(xlabel="range (m)", ylabel="stated σ of r, median (m)", ylim=(0, None))
    for index, (panel, label) in enumerate(zip(panels, _ERRORS)):
        errors = [[gate.sizes_of_error[index] for gate in found[at]] for at in seen]
        for share in (50, 90):
            curve = [np.percentile(values, share) for values in errors]
            panel.plot(seen, curve, "o-", label=f"{share}% lie below")
        panel.set(xlabel="range (m)", ylabel=label, ylim=(0, None))
        panel.legend()
    _draw_calibration(calibration, scored_gates(outcomes))
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=100)


def draw_worst(outcomes: Sequence[ImageOutcome], path: Path) -> None:
    """The nearest misses, the largest errors and false gates. Labels are magenta."""
    gates = [(gate, outcome) for outcome in outcomes for gate in outcome.gates if gate.is_scored]
    missed = sorted((it for it in gates if it[0].error is None), key=lambda it: it[0].truth[0])
    found = [it for it in gates if it[0].error is not None]
    found.sort(key=lambda it: -it[0].sizes_of_error[0])
    kinds = (
        [(image, f"missed at {gate.truth[0]:.1f} m") for gate, image in missed],
        [(image, f"range {gate.sizes_of_error[0]:.0f}% off") for gate, image in found],
        [(image, "false gate") for image in outcomes if image.false_gates],
    )
    if not gates:
        kinds = (*_worst_in_pixels(outcomes), kinds[2])
    tiles = [
        (
            annotated(labelled(image.sample), image.found, image.sample.camera, Mount()),
            f"{caption}: {Path(*image.sample.image.parts[-2:])}",
        )
        for cases in kinds
        for image, caption in cases[:_WORST_OF_A_KIND]
    ]
    write_image(path, contact_sheet(tiles))


def draw_pixel_errors(outcomes: Sequence[ImageOutcome], path: Path) -> None:
    """Hits and corner errors against a gate's height in the image, for labels without poses."""
    bins: dict[float, list[float | None]] = {}
    for gate in (gate for outcome in outcomes for gate in outcome.in_pixels):
        bins.setdefault(2 ** (round(2 * math.log2(gate.height)) / 2), []).append(gate.corner_error)
    heights = sorted(bins)
    errors = {at: [error for error in bins[at] if error is not None] for at in heights}
    seen = [at for at in heights if errors[at]]

    figure = Figure(figsize=(10, 4), constrained_layout=True)
    hits, corners = figure.subplots(1, 2)
    hits.plot(heights, [100 * len(errors[at]) / len(bins[at]) for at in heights], "o-")
    hits.set(xlabel="gate height (px)", ylabel="hits (%)", ylim=(0, 102))
    corners.plot(seen, [np.median(errors[at]) for at in seen], "o-")
    corners.set(xlabel="gate height (px)", ylabel="corner error, median (px)", ylim=(0, None))
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=100)


def _worst_in_pixels(outcomes: Sequence[ImageOutcome]) -> tuple[_Cases, _Cases]:
    """The tallest gates that were missed, and the largest corner errors."""
    gates = [(gate, outcome) for outcome in outcomes for gate in outcome.in_pixels]
    missed = sorted(
        (it for it in gates if it[0].corner_error is None), key=lambda it: -it[0].height
    )
    found = [(gate.corner_error, image) for gate, image in gates if gate.corner_error is not None]
    found.sort(key=lambda it: -it[0])
    return (
        [(image, f"missed at {gate.height:.0f} px") for gate, image in missed],
        [(image, f"corners {error:.0f} px off") for error, image in found],
    )


def _draw_calibration(axes: Any, gates: Sequence[GateOutcome]) -> None:
    widths = np.linspace(0, 4, 41)
    axes.plot(widths, [100 * math.erf(k / math.sqrt(2)) for k in widths], "k--", label="Gaussian")
    for name, ratios in zip(_OUTPUTS, sigmas_off(gates).T):
        if ratios.size:
            axes.plot(widths, 100 * (ratios[:, None] <= widths).mean(axis=0), label=name)
    axes.set(xlabel="k", ylabel="errors within k σ (%)")
    axes.legend()
