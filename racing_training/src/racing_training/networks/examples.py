"""Labelled images, and what each network should answer for them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Sequence

import cv2
import numpy as np

from gate_perception import outputs, quads
from gate_perception.pyramid import Pyramid, overview_size
from racing_common.geometry import Array
from racing_training.data.dataset import Sample
from racing_training.networks.augmentation import random_window, recoloured, sharpened

WINDOW = (256, 192)  # px of an overview: the part of an image that one step learns from
CELLS = outputs.cells_of(*WINDOW)
SAME_GATE = 0.35  # of a side, the mean error of corners beyond which a quad is not that gate's
_GOOD_FIT = 0.2  # below which the refiner should say that it is

_SIZE_RANGES = {8: (0, 28), 16: (20, 72), 32: (52, math.inf)}  # px that each stride answers for
_SMALLEST = np.array([_SIZE_RANGES[stride][0] for stride in CELLS.strides])
_LARGEST = np.array([_SIZE_RANGES[stride][1] for stride in CELLS.strides])
_NEAR_JUMP = math.radians(34)  # of roll, past which a corner numbering is too ambiguous to train
_OUTSIDE_WEIGHT = 0.3  # of a corner beyond the image's edge
_MAX_OVERHANG = 0.6  # image sizes by which a findable gate's corner may lie beyond it
_MIN_IN_VIEW, _MAX_HIDDEN = 0.4, 0.55  # shares of a findable gate's outline
_MIN_THICKNESS = 3.0  # px in the overview
_PER_SIDE = 6  # points of an outline
_SHARES = np.arange(_PER_SIDE)[:, None] / _PER_SIDE


@dataclass(frozen=True, eq=False)
class Example:
    """An image with its gates in pixels. The loss ignores gates that are not findable."""

    pyramid: Pyramid
    outlines: Array  # (n, points, 2)
    findable: Array  # (n,)
    corner_weights: Array  # (n, 4)

    @property
    def quads(self) -> Array:
        """The openings' corners."""
        return self.outlines[:, ::_PER_SIDE]


@dataclass(frozen=True, eq=False)
class CellTargets:
    """The finder's right answer for one image."""

    presence: Array  # (cells,) 1, 0, or -1 where either will do
    edges: Array  # (finest cells, 2) maps of the outlines and corners; they speed up learning
    owners: Array  # (m,) the cells that hold a gate
    uprightness: Array  # (m,)
    corners: Array  # (m, 16)
    weights: Array  # (m, 16), which turn errors into shares of the gate's size


@dataclass(frozen=True, eq=False)
class CropTargets:
    """The refiner's right answer for some quads."""

    presence: Array  # (k,) 1, 0, or -1 where either will do
    offsets: Array  # (k, 4, 2)
    weights: Array  # (k, 4), 0 where there is no gate


class Batch(NamedTuple):
    """All of a step's input that doesn't depend on the network, so it can be loaded ahead."""

    examples: list[Example]
    cell_targets: list[CellTargets]
    rng: np.random.Generator


def load_batch(samples: Sequence[Sample], rng: np.random.Generator) -> Batch:
    """Reads and augments the samples."""
    loaded = [load_example(sample, rng) for sample in samples]
    return Batch(loaded, [cell_targets(example) for example in loaded], rng)


def load_example(sample: Sample, rng: np.random.Generator | None = None) -> Example:
    """Reads a sample: whole, as the detector sees it, or with ``rng`` a random `WINDOW` of it."""
    image, camera = sample.read(), sample.camera
    corners = np.array([gate.corners_optical for gate in sample.gates]).reshape(-1, 4, 1, 3)
    points = corners * (1 - _SHARES) + corners[:, quads.SHIFTS[1]] * _SHARES
    outlines = camera.project(points).reshape(-1, 4 * _PER_SIDE, 2)
    size = np.array([camera.width, camera.height])
    overview = overview_size(camera.width, camera.height)
    outlines = outlines.clip(-4 * size, 5 * size)
    if rng is not None:
        window = np.ceil(size * WINDOW / overview).astype(int)
        warp = random_window(size, window, rng)
        image = cv2.warpAffine(image, warp, tuple(window.tolist()), borderMode=cv2.BORDER_REPLICATE)
        image = sharpened(recoloured(image, rng), rng)
        outlines, size, overview = outlines @ warp[:, :2].T + warp[:, 2], window, WINDOW
        if warp[0, 0] < 0:  # mirrored, so no longer clockwise
            outlines = np.roll(outlines[:, ::-1], 1, axis=1)

    pyramid = Pyramid(image, overview)
    inside = ((outlines >= -0.5) & (outlines <= size - 0.5)).all(axis=2)
    openings = outlines[:, ::_PER_SIDE]
    findable = (
        (inside.mean(axis=1) >= _MIN_IN_VIEW)
        & (np.abs(openings / size - 0.5).max(axis=(1, 2)) < 0.5 + _MAX_OVERHANG)
        & (np.array([gate.hidden for gate in sample.gates]) < _MAX_HIDDEN)
        & (quads.thickness(openings * pyramid.overview.scale) > _MIN_THICKNESS)
    )
    weights = np.where(inside[:, ::_PER_SIDE], 1.0, _OUTSIDE_WEIGHT)
    return Example(pyramid, outlines, findable, weights)


def cell_targets(example: Example) -> CellTargets:
    """Gives each gate to the four cells round its centre, in the grids that suit its size."""
    outlines = quads.rescaled(example.outlines, example.pyramid.overview.scale)
    openings = outlines[:, ::_PER_SIDE]
    sizes = quads.size(openings)[:, None]
    x, y = openings.mean(axis=1).clip(0, np.array(WINDOW) - 1).T[..., None]
    gaps = np.maximum(abs(x - CELLS.centres[:, 0]), abs(y - CELLS.centres[:, 1])) / CELLS.strides
    near = (gaps < 1.5) & (sizes > _SMALLEST / 1.3) & (sizes < _LARGEST * 1.3)
    owns = (gaps < 1) & (sizes > _SMALLEST) & (sizes < _LARGEST) & example.findable[:, None]
    owners = np.flatnonzero(owns.any(axis=0))
    presence = -near.any(axis=0).astype(np.float32)
    presence[owners] = 1
    gates = np.where(owns, gaps, np.inf)[:, owners].argmin(axis=0) if owners.size else owners

    owned = openings[gates]
    both = np.stack([quads.renumbered(owned), quads.renumbered(owned, math.pi / 4)], axis=1)
    rolls = quads.roll(both) - (0, math.pi / 4)
    inside = ((both >= 0) & (both < WINDOW)).all(axis=3)
    weights = np.where(inside, 1, _OUTSIDE_WEIGHT) * (np.abs(rolls) < _NEAR_JUMP)[..., None]
    reaches = CELLS.reaches[owners, None]
    return CellTargets(
        presence,
        _edge_maps(outlines),
        owners,
        np.cos(4 * rolls[:, 0]),
        (both - CELLS.centres[owners, None, None]).reshape(-1, 16) / reaches,
        weights.reshape(-1, 8).repeat(2, axis=1) * reaches / sizes[gates],
    )


def crop_targets(example: Example, guesses: Array) -> CropTargets:
    """Matches each of ``guesses`` to the gate that it is nearest to."""
    count = len(guesses)
    if not len(example.quads):
        return CropTargets(np.zeros(count), np.zeros((count, 4, 2)), np.zeros((count, 4)))
    numberings = example.quads[:, quads.SHIFTS].reshape(-1, 4, 2)
    weights = example.corner_weights[:, quads.SHIFTS].reshape(-1, 4)
    offsets = quads.to_offsets(guesses[:, None], numberings)
    errors = (np.linalg.norm(offsets, axis=3) * weights).sum(axis=2) / weights.sum(axis=1)
    best, error = errors.argmin(axis=1), errors.min(axis=1)
    matched = (error < SAME_GATE) & example.findable[best // 4]
    presence = np.where(matched & (error < _GOOD_FIT), 1, np.where(error < SAME_GATE, -1, 0))
    return CropTargets(presence, offsets[np.arange(count), best], weights[best] * matched[:, None])


def jittered(openings: Array, rng: np.random.Generator) -> Array:
    """Quads as wrong as the finder's or a first refinement's might be."""
    count = len(openings)
    spread = np.exp(rng.uniform(math.log(0.006), math.log(0.08), (count, 1)))
    modes = spread * rng.normal(size=(count, len(outputs.ERROR_MODES)))
    modes[:, -2:] /= 2
    moved = quads.to_pixels(openings, np.tensordot(modes, outputs.ERROR_MODES, 1) / 1.5)
    return quads.renumbered(moved[quads.thickness(moved) > outputs.MIN_THICKNESS])


def _edge_maps(outlines: Array) -> Array:
    """Drawn at a quarter of the overview's size, and then halved."""
    maps = np.zeros((WINDOW[1] // 4, WINDOW[0] // 4, 2), np.uint8)
    points = quads.rescaled(outlines, 1 / 4).round().astype(np.int32)
    cv2.polylines(maps, list(points), True, (255, 0))
    for corner in points[:, ::_PER_SIDE].reshape(-1, 2).tolist():
        cv2.circle(maps, tuple(corner), 1, (255, 255), cv2.FILLED)
    halved = cv2.resize(maps, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return np.asarray(np.minimum(halved.reshape(-1, 2) / np.float32(128), 1))
