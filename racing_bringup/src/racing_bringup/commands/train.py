"""Fine-tunes a detector on data sets mixed with rendered images, or trains it from scratch."""

from __future__ import annotations

import argparse
import os
from dataclasses import dataclass
from pathlib import Path

import torch

from racing_bringup.flag_types import SEED, bounded
from racing_common.errors import InputError
from racing_training.data.dataset import LABELS, read_dataset
from racing_training.data.sources import add_photos_argument, render_dataset
from racing_training.networks.recipes import CornersTraining, DronetTraining
from racing_training.networks.session import Recipe


@dataclass(frozen=True)
class _Defaults:
    steps: int
    rate: float
    rendered: int  # images


_FINE_TUNING = _Defaults(steps=600, rate=1e-3, rendered=4000)
_FROM_SCRATCH = {
    "corners": _Defaults(steps=28_000, rate=3e-3, rendered=64_000),
    "dronet": _Defaults(steps=4000, rate=2e-3, rendered=48_000),
}
_MIXES = {"corners": "varied", "dronet": "half_simulated"}
_MIX_CHOICES = (*_MIXES.values(), "as_built")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""

    def usual(name: str) -> str:
        anew = ", ".join(f"{key} {getattr(it, name):g}" for key, it in _FROM_SCRATCH.items())
        return f"({getattr(_FINE_TUNING, name):g}; from scratch: {anew})"

    add = parser.add_argument
    add("datasets", nargs="*", type=Path, metavar="DATASET", help="each gets an equal share")
    add("--out", type=Path, required=True, metavar="DIR", help="for gates.zip and the checkpoint")
    add("--detector", choices=_FROM_SCRATCH, default="corners", help="(corners)")
    start = parser.add_mutually_exclusive_group().add_argument
    start("--weights", type=Path, metavar="FILE", help="to start from (the shipped ones)")
    start("--scratch", action="store_true", help="start anew, not from this detector's weights")
    add("--resume", action="store_true", help="go on from the checkpoint in --out")
    add("--steps", type=bounded(int, 1, 10**8), metavar="N", help=f"of 24 images {usual('steps')}")
    add("--rate", type=bounded(float, 1e-7, 0.1), metavar="R", help=f"of learning {usual('rate')}")
    add(
        "--rendered",
        type=bounded(int, 0, 10_000_000),
        metavar="N",
        help=f"images to render as one more data set {usual('rendered')}",
    )
    add("--mix", choices=_MIX_CHOICES, help="of rendered images (the detector's own)")
    add("--seed", type=SEED, default=0, metavar="S", help="(0)")
    add_photos_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Runs both stages and writes the weights."""
    checkpoint, weights = args.out / "checkpoint.pt", args.out / "gates.zip"
    if args.resume and not checkpoint.exists():
        raise InputError(f"{checkpoint}: there is no checkpoint to resume")
    if not args.resume and (checkpoint.exists() or weights.exists()):
        raise InputError(
            f"{args.out}: it holds a run already; add --resume or choose another --out"
        )
    if not (args.datasets or args.scratch or args.rendered):
        raise InputError("name a data set to fine-tune on, or train anew with --scratch")
    defaults = _FROM_SCRATCH[args.detector] if args.scratch else _FINE_TUNING
    recipe = Recipe(args.steps or defaults.steps, args.rate or defaults.rate, args.seed)
    torch.manual_seed(recipe.seed)
    # The loader needs a core, and torch's threads spin while they wait for one that it has taken.
    torch.set_num_threads(max(min(torch.get_num_threads(), len(os.sched_getaffinity(0)) - 1), 1))
    kind = DronetTraining if args.detector == "dronet" else CornersTraining
    training = kind(args.weights, args.scratch)
    datasets = [read_dataset(folder) for folder in args.datasets]

    count = defaults.rendered if args.rendered is None else args.rendered
    if count:
        folder, mix = args.out / "rendered", args.mix or _MIXES[args.detector]
        if not (folder / LABELS).exists():
            render_dataset(folder, count, recipe.seed, mix, args.photos, args.panoramas)
        datasets.append(read_dataset(folder))
    if not datasets:
        raise InputError("there is nothing to train on: name a data set, or leave out --rendered 0")

    training.run(datasets, recipe, checkpoint, weights)
    flags = "--weights" if args.detector == "corners" else f"--detector {args.detector} --weights"
    print(f"the weights are in {weights}; use them with {flags}")
    return 0
