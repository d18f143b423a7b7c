"""Renders data sets, for the commands that need one."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from tqdm import tqdm

from racing_common.formats.dataset import write_dataset

_PACKAGED_PHOTOS = Path("/usr/share/doc/opencv-doc")


def add_photos_argument(parser: argparse.ArgumentParser) -> None:
    """Adds the flag for the photographs in rendered images."""
    text = f"JPEG photographs without gates, to render with ({_PACKAGED_PHOTOS}, if it is there)"
    parser.add_argument("--photos", type=Path, metavar="DIR", help=text)


def render_dataset(
    folder: Path, count: int, seed: int, photos: Path | None, held_out: bool = False
) -> None:
    """Renders ``count`` labelled images."""
    from racing_sim.training.images import render_samples  # loads MuJoCo
    from racing_sim.training.paint import load_photos

    if photos is None and (_PACKAGED_PHOTOS / "examples" / "data").is_dir():
        photos = _PACKAGED_PHOTOS
    if photos is None:
        print("warning: rendering without photographs; see docs/training.md", file=sys.stderr)
    backgrounds = load_photos(photos, held_out) if photos else []
    samples = render_samples(folder, count, seed, backgrounds, held_out)
    write_dataset(folder, tqdm(samples, "rendering", count, unit="image", mininterval=1))
