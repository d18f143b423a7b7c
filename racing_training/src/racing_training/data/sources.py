"""Flags and rendering that the detector's commands share."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from tqdm import tqdm

from racing_training.data.dataset import write_dataset

_PACKAGED_PHOTOS = Path("/usr/share/doc/opencv-doc")


def add_detector_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that choose a detector to run."""
    add = parser.add_argument
    add(
        "--detector",
        default="corners",
        metavar="NAME",
        help="corners, dronet or module:Class (corners)",
    )
    add("--weights", type=Path, metavar="FILE", help="(the shipped ones)")


def add_photos_argument(parser: argparse.ArgumentParser, panoramas: bool = True) -> None:
    """Adds the flags for the photographs in rendered images."""
    text = f"JPEG photographs without gates, to render with ({_PACKAGED_PHOTOS}, if it is there)"
    parser.add_argument("--photos", type=Path, metavar="DIR", help=text)
    if panoramas:
        text = "equirectangular .hdr panoramas without gates, to render with (none)"
        parser.add_argument("--panoramas", type=Path, metavar="DIR", help=text)


def render_dataset(
    folder: Path,
    count: int,
    seed: int,
    mix: str,
    photos: Path | None,
    panoramas: Path | None = None,
) -> None:
    """Renders ``count`` labelled images of one of `racing_training.scenes.images.MIXES`."""
    from racing_training.scenes.images import MIXES, render_samples  # loads MuJoCo
    from racing_training.scenes.paint import load_photos
    from racing_training.scenes.panoramas import load_panoramas

    if photos is None and (_PACKAGED_PHOTOS / "examples" / "data").is_dir():
        photos = _PACKAGED_PHOTOS
    if photos is None:
        print("warning: rendering without photographs; see docs/training.md", file=sys.stderr)
    surroundings = load_panoramas(panoramas) if panoramas else []
    backgrounds = load_photos(photos, MIXES[mix].held_out) if photos else []
    samples = render_samples(folder, count, seed, MIXES[mix], backgrounds, surroundings)
    write_dataset(folder, tqdm(samples, "rendering", count, unit="image", mininterval=1))
