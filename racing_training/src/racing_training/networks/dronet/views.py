"""Labelled images as the paper's network sees them, and what it should answer."""

from __future__ import annotations

import math
from typing import NamedTuple, Sequence

import numpy as np

from gate_perception.dronet import LENS, LINK_FROM_OPTICAL, network_input, sampling_places
from racing_common.geometry import Array, quaternion_from_euler, rotation_matrix, wrap_angle
from racing_training.data.dataset import Sample
from racing_training.networks.augmentation import recoloured
from racing_training.networks.dronet.network import GRID, STRIDE

CELL_COLUMNS = 5  # presence; the centre's offset across and down, in strides; log r; obliquity
_GLANCE = (0.1, 0.08, 0.1)  # rad of roll, pitch and yaw, as one sigma, by which a view is turned
_MAX_HIDDEN = 0.5  # of the outline of a gate that counts
_MIN_CORNERS = 1  # that are in view
_CELL_CENTRES = np.indices(GRID)[::-1].reshape(2, -1).T * STRIDE


class Views(NamedTuple):
    """A batch."""

    images: Array  # (n, h, w, 3)
    poses: Array  # (n, 4): log r, θ, ψ and φ of the nearest gate; NaN where there is none
    cells: Array  # (n, cells, CELL_COLUMNS); presence is 1, 0, or -1 where either will do


def load_views(samples: Sequence[Sample], rng: np.random.Generator) -> Views:
    """Reads the samples, each turned a little, perhaps mirrored and perhaps in other colours."""
    images, poses, cells = zip(*(_load_view(sample, rng) for sample in samples))
    return Views(np.stack(images), np.array(poses, np.float32), np.array(cells, np.float32))


def _load_view(sample: Sample, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    turn = rotation_matrix(quaternion_from_euler(*rng.normal(0, _GLANCE)))
    optical_from_link = LINK_FROM_OPTICAL.T @ turn @ np.diag([1, rng.choice([-1, 1]), 1])
    places = sampling_places(sample.camera, optical_from_link @ LINK_FROM_OPTICAL)
    image = network_input(recoloured(sample.read(), rng), places)

    nearest, cells = np.full(4, np.nan), np.zeros((len(_CELL_CENTRES), CELL_COLUMNS))
    for gate in sorted(
        sample.gates, key=lambda it: -np.linalg.norm(it.corners_optical.sum(axis=0))
    ):
        points = np.vstack([gate.corners_optical, gate.corners_optical.mean(axis=0)])
        link = points @ optical_from_link
        pixels = LENS.project(link @ LINK_FROM_OPTICAL)
        seen = LENS.contains(pixels) & sample.camera.contains(sample.camera.project(points))
        offsets = (pixels[4] - _CELL_CENTRES) / STRIDE
        gaps = np.abs(offsets).max(axis=1)
        cells[(gaps < 1.3) & (cells[:, 0] == 0), 0] = -1
        if seen[4] and seen[:4].sum() >= _MIN_CORNERS and gate.hidden < _MAX_HIDDEN:
            nearest = _pose(link, math.sqrt(math.prod(gate.size)))
            owners = gaps <= max(0.8, gaps.min())
            cells[owners] = 1, 0, 0, nearest[0], nearest[3] - nearest[2]
            cells[owners, 1:3] = offsets[owners]
    return image, nearest, cells


def _pose(points: Array, side: float) -> Array:
    """From four corners and a centre. φ lies within 90° of ψ, so it jumps only when edge-on."""
    (x, y, z), right, down = points[4].tolist(), points[1] - points[0], points[3] - points[0]
    azimuth = math.atan2(y, x)
    normal = right[[1, 2]] * down[[2, 0]] - right[[2, 0]] * down[[1, 2]]
    heading = azimuth + wrap_angle(math.atan2(normal[1], normal[0]) - azimuth, math.pi)
    level = math.hypot(x, y)
    return np.array([math.log(math.hypot(level, z) / side), math.atan2(level, z), azimuth, heading])
