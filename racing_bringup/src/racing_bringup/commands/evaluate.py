"""Scores a detector on a data set: errors against range, calibration, and the worst cases."""

from __future__ import annotations

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import Sequence

import cv2
import numpy as np
from tqdm import tqdm

from gate_perception.detector import GateDetector
from gate_perception.stage import Detector, make_detector
from gate_perception.weights_file import SHIPPED
from racing_bench.detector_report import draw_errors, draw_pixel_errors, draw_worst
from racing_common.errors import InputError
from racing_common.formats.atomic import write_text
from racing_training.data.dataset import LABELS, Sample, read_dataset
from racing_training.data.sources import add_detector_arguments, add_photos_argument, render_dataset
from racing_training.evaluation import SCORED_RANGE, Scores, judge, summarise

_FORMAT = 1  # of scores.json
_HELD_OUT_IMAGES = 4000
_TIMED_IMAGES = 400


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    add = parser.add_argument
    add("dataset", nargs="?", type=Path, metavar="DATASET", help="(held-out rendered images)")
    add("--out", type=Path, default=Path("runs/evaluation"), metavar="DIR", help="(%(default)s)")
    add_detector_arguments(parser)
    add("--against-torch", action="store_true", help="also time the same detector in eager torch")
    add_photos_argument(parser, panoramas=False)


def run(args: argparse.Namespace) -> int:
    """Prints the headline figures, and writes them with the pictures."""
    cv2.setNumThreads(1)
    if args.against_torch and args.detector != "corners":
        raise InputError("--against-torch is for the detector corners alone")
    detector = make_detector(args.detector, args.weights)
    folder = args.dataset or args.out / "held_out"
    if args.dataset is None and not (folder / LABELS).exists():
        render_dataset(folder, _HELD_OUT_IMAGES, 0, "held_out", args.photos)
    samples = read_dataset(folder)
    progress = tqdm(samples, "detecting", unit="image", mininterval=1)
    outcomes = [judge(detector, sample) for sample in progress]
    scores = summarise(outcomes)
    record = {"format": _FORMAT, **asdict(scores)}
    print(_describe(scores))
    if args.against_torch:
        onnx, eager = _race_torch(detector, args.weights or SHIPPED, samples)
        record["milliseconds_against_torch"] = [onnx, eager]
        print(f"side by side       {onnx:.2f} ms, and {eager:.2f} ms in eager torch")
    write_text(args.out / "scores.json", json.dumps(record, indent=2) + "\n")
    (draw_errors if scores.gates else draw_pixel_errors)(outcomes, args.out / "errors.png")
    draw_worst(outcomes, args.out / "worst.png")
    print(f"scores.json, errors.png and worst.png are in {args.out}")
    return 0


def _race_torch(detector: Detector, weights: Path, samples: Sequence[Sample]) -> list[float]:
    """The median milliseconds of both engines, on one thread and the same images, in turns."""
    import torch

    from racing_training.networks.export import TorchNetworks, load_network

    torch.set_num_threads(1)
    eager = GateDetector(networks=TorchNetworks(*load_network(weights)))
    timed = samples[:: max(len(samples) // _TIMED_IMAGES, 1)]
    seconds = [
        [judge(engine, sample).seconds for sample in timed] for engine in (detector, eager) * 2
    ]
    return [1000 * float(np.median(seconds[engine::2])) for engine in range(2)]


def _describe(scores: Scores) -> str:
    low, high = SCORED_RANGE
    lines = [f"{scores.images} images, {scores.labelled_gates} labelled gates"]
    if scores.hit_share is not None:
        lines.append(f"centres hit        {scores.hit_share:.1%}")
        lines.append(f"of nearest gates   {scores.nearest_hit_share:.1%}")
    if scores.median_corner_error:
        text = "{:.2f} px, {:.1f}% of the gate's height".format(*scores.median_corner_error)
        lines.append(f"corner error       {text}")
    if scores.hit_ranges_within_two_sigma is not None:
        lines.append(f"ranges in 2 sigma  {scores.hit_ranges_within_two_sigma:.1%} of the hits")
    if scores.recall is not None:
        lines.append(f"{scores.gates} gates in full view at {low:g} to {high:g} m")
        lines.append(f"recall             {scores.recall:.1%}")
        lines.append(f"of nearest gates   {scores.nearest_recall:.1%}")
    if scores.false_gate_share is not None:
        empty = f"{scores.empty_images} images without a gate"
        lines.append(f"a false gate in    {scores.false_gate_share:.1%} of {empty}")
    if scores.median_errors and scores.within_two_sigma:
        errors = "{:.2f}% in range, {:.2f}° in bearing, {:.1f}° in heading"
        shares = "r {:.1%}, θ {:.1%}, ψ {:.1%}, φ {:.1%}"
        lines.append(f"median error       {errors.format(*scores.median_errors)}")
        lines.append(f"within two sigma   {shares.format(*scores.within_two_sigma)}")
    lines.append(f"median time        {scores.median_milliseconds:.2f} ms")
    return "\n".join(lines)
