"""Makes a data set: from a bag of a walk around one gate, from corner labels, or rendered."""

from __future__ import annotations

import argparse
import math
import sys
from pathlib import Path

import numpy as np

from racing_bringup.flag_types import GATE_SIDE, SEED, bounded
from racing_common.errors import InputError
from racing_common.formats.calibration import load_calibration
from racing_common.track import Gate
from racing_replay.bags.labelling import label_recording
from racing_replay.bags.recording import Recording
from racing_replay.bags.topics import TopicNames, add_topic_arguments
from racing_training.data.corner_labels import read_corner_labels
from racing_training.data.dataset import LABELS, read_dataset, write_dataset
from racing_training.data.importing import import_samples
from racing_training.data.pictures import write_image
from racing_training.data.sources import add_photos_argument, render_dataset
from racing_training.drawing import contact_sheet, labelled

_PREVIEWED = 16  # images


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    parser.add_argument(
        "bag",
        nargs="?",
        type=Path,
        metavar="SOURCE",
        help="a bag, a CSV file of corners or a folder of YOLO keypoints; without one, renders",
    )
    parser.add_argument(
        "parts", nargs="*", type=Path, metavar="BAG", help="the rest of a split bag"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")

    add = parser.add_argument_group("from a bag").add_argument
    add(
        "--gate",
        nargs=4,
        type=bounded(float, -1000, 1000),
        metavar=("X", "Y", "Z", "YAW"),
        help="the opening's centre, in metres ahead of, left of and above the drone as the bag "
        "starts, and the degrees by which the gate is turned to the left",
    )
    add("--gate-size", nargs=2, type=GATE_SIDE, metavar=("W", "H"), help="the opening, in metres")
    add("--vehicle", metavar="FILE", help="for the camera's mounting (the bag's own)")
    add("--camera", type=Path, metavar="FILE", help="a calibration (the bag's own)")
    add_topic_arguments(parser)

    add = parser.add_argument_group(
        "from corner labels, with --camera and --gate-size if known"
    ).add_argument
    add("--images", type=Path, metavar="DIR", help="the images' folder (found from the labels')")

    add = parser.add_argument_group("rendered").add_argument
    add("--count", type=bounded(int, 1, 10_000_000), default=5000, metavar="N", help="(5000)")
    add("--seed", type=SEED, default=0, metavar="S", help="(0)")
    add("--held-out", action="store_true", help="places and photographs that training never sees")
    add_photos_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Writes the images, their labels and a preview."""
    if (args.out / LABELS).exists():
        raise InputError(f"{args.out}: it already holds a data set; choose another --out")
    if args.bag and (args.images or _holds_corner_labels(args.bag)):
        _from_corner_labels(args)
    elif args.bag:
        _from_bag(args)
    elif args.gate or args.gate_size or args.vehicle or args.camera or args.images:
        raise InputError(
            "--gate, --gate-size, --vehicle, --camera and --images describe a bag or labels; "
            "name one"
        )
    else:
        mix = "held_out" if args.held_out else "varied"
        render_dataset(args.out, args.count, args.seed, mix, args.photos, args.panoramas)
    samples = read_dataset(args.out)
    shown = samples[:: max(len(samples) // _PREVIEWED, 1)][:_PREVIEWED]
    preview = args.out / "preview.png"
    write_image(preview, contact_sheet([(labelled(it), it.image.name) for it in shown]))
    with_gates = sum(bool(sample.gates) for sample in samples)
    print(f"{len(samples)} images, {with_gates} with a gate; check the labels in {preview}")
    return 0


def _holds_corner_labels(source: Path) -> bool:
    if source.is_dir():
        return not (source / "metadata.yaml").exists()  # which marks a ROS 2 bag
    return source.suffix.lower() in (".csv", ".tsv", ".txt")


def _from_corner_labels(args: argparse.Namespace) -> None:
    if args.parts:
        raise InputError(f"{args.bag}: corner labels come from one file or folder, not several")
    if args.gate or args.vehicle:
        raise InputError(f"{args.bag}: --gate and --vehicle describe a bag, not corner labels")
    labels = read_corner_labels(args.bag, args.images)
    calibration = load_calibration(args.camera) if args.camera else None
    for warning in calibration.warnings if calibration else ():
        _warn(warning)
    width, height = args.gate_size or (1.5, 1.5)
    write_dataset(args.out, import_samples(labels, args.out, calibration, (width, height), _warn))


def _warn(warning: str) -> None:
    print(f"warning: {warning}", file=sys.stderr)


def _from_bag(args: argparse.Namespace) -> None:
    recording = Recording(
        [args.bag, *args.parts], TopicNames.from_arguments(args), True, args.camera
    )
    if not (args.gate and args.gate_size):
        raise InputError("a bag needs --gate X Y Z YAW and --gate-size W H")
    vehicle = recording.vehicle(args.vehicle)
    if vehicle is None:
        raise InputError(f"{args.bag}: it doesn't say how the camera is mounted; give --vehicle")
    gate = Gate(np.array(args.gate[:3]), math.radians(args.gate[3]), tuple(args.gate_size))
    samples = list(label_recording(recording, args.out, gate, vehicle.camera.mount))
    for warning in recording.warnings():
        _warn(warning)
    if not any(sample.gates for sample in samples):
        raise InputError(f"{args.bag}: a gate at that pose shows in none of its images")
    write_dataset(args.out, samples)
