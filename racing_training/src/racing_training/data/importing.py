"""Turns images whose gates are labelled by their corners into a data set."""

from __future__ import annotations

import math
import shutil
from pathlib import Path
from typing import Callable, Iterator, Sequence

import numpy as np

from gate_perception import quads
from racing_common.camera import Camera
from racing_common.formats.atomic import replacing
from racing_common.formats.calibration import Calibration
from racing_common.geometry import Array
from racing_training.data.corner_labels import LabelledImage
from racing_training.data.dataset import GateLabel, Sample
from racing_training.data.pictures import read_image

_MIN_SIDE = 1.0  # px
_MAX_DEPTH_RATIO = 20.0  # between the corners of one gate


def import_samples(
    labelled: Sequence[LabelledImage],
    folder: Path,
    calibration: Calibration | None,
    gate_size: tuple[float, float],
    warn: Callable[[str], None],
) -> Iterator[Sample]:
    """Copies the images into ``folder``. Without a calibration, the lens is a 90° pinhole."""
    for number, each in enumerate(labelled):
        image = read_image(each.image)
        camera = Camera.pinhole(image.shape[1], image.shape[0])
        if calibration:
            camera = calibration.lens_for(image, str(each.image))
        gates = []
        for outline in each.outlines:
            size = camera.width, camera.height
            quad = _clockwise(outline.corners * size - 0.5 if each.normalised else outline.corners)
            if np.linalg.norm(quad - quad[quads.SHIFTS[1]], axis=1).min() < _MIN_SIDE:
                warn(f"{outline.place}: two corners coincide, so this gate is left out")
                continue
            corners = _lifted(camera.rays(quad), gate_size)
            gates.append(GateLabel(corners, hidden=0.0 if outline.complete else 1.0, posed=False))
        copy = folder / "images" / f"{number:06d}_{each.image.name[-200:]}"
        with replacing(copy) as scratch:
            shutil.copyfile(each.image, scratch)
        yield Sample(copy, camera, tuple(gates))


def _clockwise(corners: Array) -> Array:
    """Corners in any order, as a quad that starts at the top left."""
    x, y = (corners - corners.mean(axis=0)).T
    quad: Array = quads.renumbered(corners[np.argsort(np.arctan2(y, x))][None])[0]
    return quad


def _lifted(rays: Array, size: tuple[float, float]) -> Array:
    """The parallelogram on four rays that is as large as the opening, or failing that any quad."""
    depths = np.linalg.svd(rays.T * (1, -1, 1, -1))[2][-1]
    depths *= np.sign(depths.sum())
    if not depths.min() * _MAX_DEPTH_RATIO > depths.max():
        depths = np.ones(4)
    corners = rays * depths[:, None]
    sides = np.linalg.norm(corners[[1, 3]] - corners[0], axis=1)
    scale = min(math.sqrt(size[0] * size[1] / sides.prod()), 2 * max(size) / sides.max())
    return np.asarray(corners * scale)
