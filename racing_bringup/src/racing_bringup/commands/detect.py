"""Finds gates in images and videos. Angles are along the camera's axes: x ahead, y left, z up."""

from __future__ import annotations

import argparse
import json
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator, Sequence

import numpy as np

from gate_perception.stage import make_detector
from racing_bringup.flag_types import GATE_SIDE
from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.formats.calibration import Calibration, load_calibration
from racing_common.signals import GateMeasurement
from racing_training.data.footage import Frame, footage_files, read_frames
from racing_training.data.pictures import write_image
from racing_training.data.sources import add_detector_arguments
from racing_training.drawing import annotated


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    add = parser.add_argument
    add("images", nargs="+", metavar="IMAGE", help="or a video, or a folder of either")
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
    add_detector_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Goes on past an unusable file, and returns 2 if there was one."""
    calibration = load_calibration(args.camera) if args.camera else None
    for warning in calibration.warnings if calibration else ():
        print(f"warning: {warning}", file=sys.stderr)
    detector, mount = make_detector(args.detector, args.weights), Mount()
    errors: list[InputError] = []
    names = []
    for given in args.images:
        with _reported(errors):
            names += footage_files(given)
    taken = {Path(name).resolve() for name in names}
    for name in names:
        for frame, camera in _usable_frames(name, calibration, errors):
            gates = detector.detect(frame.image, camera, mount, tuple(args.gate_size))
            line = (
                _as_json(name, frame, gates, camera) if args.json else _as_text(name, frame, gates)
            )
            print(line, flush=True)
            if args.out:
                stem = Path(name).stem + ("" if frame.number is None else f".{frame.number:06d}")
                picture = annotated(frame.image, gates, camera, mount)
                write_image(_free_path(args.out, stem, taken), picture)
    return 2 if errors else 0


@contextmanager
def _reported(errors: list[InputError]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        errors.append(error)


def _usable_frames(
    name: str, calibration: Calibration | None, errors: list[InputError]
) -> Iterator[tuple[Frame, Camera]]:
    with _reported(errors):
        for frame in read_frames(Path(name)):
            if calibration:
                yield frame, calibration.lens_for(frame.image, name)
            else:
                yield frame, Camera.pinhole(frame.image.shape[1], frame.image.shape[0])


def _free_path(folder: Path, stem: str, taken: set[Path]) -> Path:
    """A name that is neither an input's nor that of another picture of this run."""
    path, number = folder / f"{stem}.gates.png", 1
    while path.resolve() in taken:
        number += 1
        path = folder / f"{stem}.gates{number}.png"
    taken.add(path.resolve())
    return path


def _as_json(name: str, frame: Frame, gates: Sequence[GateMeasurement], camera: Camera) -> str:
    records = [
        {
            "pixel": gate.pixel.tolist(),
            "mean": gate.mean.tolist(),
            "variance": gate.variance.tolist(),
            "score": gate.score,
            "corners": camera.project(gate.corners_body @ Mount().body_from_optical).tolist(),
        }
        for gate in gates
    ]
    place = {} if frame.number is None else {"frame": frame.number, "time": frame.time}
    return json.dumps({"image": name, **place, "gates": records})


def _as_text(name: str, frame: Frame, gates: Sequence[GateMeasurement]) -> str:
    shown = name.encode(errors="replace").decode()
    if frame.number is not None:
        shown += f", frame {frame.number}"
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
