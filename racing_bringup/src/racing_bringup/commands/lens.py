"""Calibrates a camera from a video or pictures of a chessboard, as a pinhole or a fisheye."""

from __future__ import annotations

import argparse
import re
import sys
from pathlib import Path

import numpy as np

from racing_common.errors import InputError
from racing_common.formats.atomic import check_new, write_text
from racing_common.formats.calibration import camera_from_info
from racing_replay.first_flight.chessboard import find_views
from racing_replay.first_flight.lens_fit import fit_lens
from racing_replay.first_flight.lens_report import LensReport
from racing_training.data.pictures import write_image

_CORNERS = range(3, 51)  # to a side
_HOPELESS = 0.1  # the focal length's sigma, as a share


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the flags."""
    add = parser.add_argument
    add("images", nargs="+", metavar="VIDEO", help="or pictures, or a folder of either")
    add("--board", type=_board, default=(9, 6), metavar="9x6", help="its corners or squares (9x6)")
    add("--out", type=Path, default=Path("lens.yaml"), metavar="FILE", help="(lens.yaml)")
    add("--force", action="store_true", help="overwrite that file, and the picture beside it")


def run(args: argparse.Namespace) -> int:
    """Returns 1 if the lens was written, but is not good enough to fly."""
    picture = args.out.parent / f"{args.out.stem}_coverage.png"
    if not args.force:
        check_new(args.out, picture)
    views = find_views(args.images, args.board)
    try:
        fit = fit_lens(views)
    except np.linalg.LinAlgError:
        fit = None
    if fit is None or not 0 < fit.focal_sigma < _HOPELESS:
        raise InputError(
            f"{args.images[0]}: these views don't show the focal length; "
            "tilt the board by 30° or more, each way in turn, and bring it close"
        )
    lens, source = fit.camera, f"the fit to {args.images[0]}"
    # Refuses now what the reader of calibrations would refuse at the field.
    camera_from_info(*views.size, lens.matrix.ravel().tolist(), lens.model, lens.distortion, source)
    report = LensReport(views, fit)
    write_text(args.out, report.calibration_text())
    write_image(picture, report.picture())
    print(*report.summary(), f"wrote {args.out} and {picture}", sep="\n")
    for fault in report.faults():
        print(f"warning: {fault}", file=sys.stderr)
    return 1 if report.faults() else 0


def _board(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d+)\s*[xX×,*]\s*(\d+)\s*", text)
    if not found or any(int(side) not in _CORNERS for side in found.groups()):
        raise argparse.ArgumentTypeError(
            f"'{text}' is not a size such as 9x6, from {_CORNERS[0]} to {_CORNERS[-1]} to a side"
        )
    return int(found[1]), int(found[2])
