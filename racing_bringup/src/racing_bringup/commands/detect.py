"""Finds gates in images. Angles are along the camera's axes: x ahead, y left and z up."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import Sequence

import numpy as np

from gate_perception.detector import GateDetector
from gate_perception.drawing import annotated
from racing_bringup.flag_types import GATE_SIDE
from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.formats.calibration import check_fit, load_camera
from racing_common.formats.pictures import read_image, write_image
from racing_common.signals import GateMeasurement


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    add = parser.add_argument
    add("images", nargs="+", metavar="IMAGE")
    add("--camera", type=Path, metavar="FILE", help="a ROS or Kalibr calibration (a 90° pinhole)")
    add(
        "--gate-size",
        nargs=2,
        type=GATE_SIDE,
        default=(1.5, 1.5),
        metavar=("W", "H"),
        help="of the opening, in metres (1.5 1.5)",
    )
    add("--json", action="store_true", help="print a line of JSON for each image")
    add("--out", type=Path, metavar="DIR", help="write the images here, with their gates drawn in")
    add("--weights", type=Path, metavar="FILE", help="another network")


def run(args: argparse.Namespace) -> int:
    """Goes on past an unusable image, and returns 2 if there was one."""
    calibration = load_camera(args.camera) if args.camera else None
    detector, mount = GateDetector(args.weights), Mount()
    taken = {Path(name).resolve() for name in args.images}
    status = 0
    for name in args.images:
        try:
            image = read_image(Path(name))
            camera = calibration or Camera.pinhole(image.shape[1], image.shape[0])
            check_fit(camera, image, name, f"the calibration {args.camera}")
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            status = 2
            continue
        gates = detector.detect(image, camera, mount, tuple(args.gate_size))
        print(_as_json(name, gates) if args.json else _as_text(name, gates), flush=True)
        if args.out:
            path = _free_path(args.out, Path(name).stem, taken)
            write_image(path, annotated(image, gates, camera, mount))
    return status


def _free_path(folder: Path, stem: str, taken: set[Path]) -> Path:
    """A name that is neither an input's nor that of another picture of this run."""
    path, number = folder / f"{stem}.gates.png", 1
    while path.resolve() in taken:
        number += 1
        path = folder / f"{stem}.gates{number}.png"
    taken.add(path.resolve())
    return path


def _as_json(name: str, gates: Sequence[GateMeasurement]) -> str:
    records = [
        {
            "pixel": gate.pixel.tolist(),
            "mean": gate.mean.tolist(),
            "variance": gate.variance.tolist(),
            "score": gate.score,
        }
        for gate in gates
    ]
    return json.dumps({"image": name, "gates": records})


def _as_text(name: str, gates: Sequence[GateMeasurement]) -> str:
    shown = name.encode(errors="replace").decode()
    lines = [f"{shown}: {len(gates) or 'no'} gate{'' if len(gates) == 1 else 's'}"]
    for gate in gates:
        sigma = np.sqrt(gate.variance)
        angles = zip(("polar", "azimuth", "heading"), *np.degrees([gate.mean[1:], sigma[1:]]))
        lines.append(
            f"  pixel ({gate.pixel[0]:.0f}, {gate.pixel[1]:.0f}), "
            f"range {gate.mean[0]:.2f} ± {sigma[0]:.2f} m, "
            + ", ".join(f"{word} {mean:.1f} ± {spread:.1f}°" for word, mean, spread in angles)
        )
    return "\n".join(lines)
