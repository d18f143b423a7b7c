"""Gates drawn into images."""

from __future__ import annotations

import math
from typing import Iterable, Sequence

import cv2
import numpy as np

from gate_perception import quads
from racing_common.camera import Camera, Mount
from racing_common.geometry import Array
from racing_common.signals import GateMeasurement
from racing_training.data.dataset import Sample

_FOUND, _LABELLED = (0, 255, 80), (255, 0, 255)  # RGB
_SHARES = np.linspace(0, 1, 12)[:, None]  # along a side, which a lens may bend
_SUBPIXEL_BITS = 3
_TILE = (400, 300)  # px
_TILES_ACROSS = 4


def annotated(
    image: Array, gates: Iterable[GateMeasurement], camera: Camera, mount: Mount
) -> Array:
    """An RGB copy of ``image`` with each gate's opening and range, in green."""
    picture: Array = cv2.cvtColor(image, cv2.COLOR_GRAY2RGB) if image.ndim == 2 else image.copy()
    for gate in gates:
        _draw_opening(picture, gate.corners_body @ mount.body_from_optical, camera, _FOUND)
        _write(picture, f"{gate.mean[0]:.1f} m", gate.pixel, _FOUND)
    return picture


def labelled(sample: Sample) -> Array:
    """A sample's image with its labels, in magenta."""
    picture = sample.read()
    for gate in sample.gates:
        _draw_opening(picture, gate.corners_optical, sample.camera, _LABELLED)
    return picture


def contact_sheet(captioned: Sequence[tuple[Array, str]]) -> Array:
    """Pictures in rows, each with its caption."""
    width, height = _TILE
    rows = max(math.ceil(len(captioned) / _TILES_ACROSS), 1)
    sheet = np.zeros((rows * height, _TILES_ACROSS * width, 3), np.uint8)
    for index, (picture, caption) in enumerate(captioned):
        row, column = divmod(index, _TILES_ACROSS)
        tile = cv2.resize(picture, _TILE, interpolation=cv2.INTER_AREA)
        _write(tile, caption, np.array([4, 14]), (255, 255, 255))
        sheet[row * height : (row + 1) * height, column * width : (column + 1) * width] = tile
    return sheet


def _draw_opening(picture: Array, corners: Array, camera: Camera, colour: Sequence[int]) -> None:
    sides = corners[:, None] * (1 - _SHARES) + corners[quads.SHIFTS[1], None] * _SHARES
    pixels = camera.project(sides).clip(-1e5, 1e5) * 2**_SUBPIXEL_BITS
    ahead = (sides[..., 2] > 0) | (camera.model == "equidistant")
    lines = [line[shown] for line, shown in zip(pixels.astype(np.int32).reshape(4, -1, 2), ahead)]
    weight = 1 + picture.shape[1] // 600
    cv2.polylines(picture, lines, False, colour, weight, cv2.LINE_AA, _SUBPIXEL_BITS)


def _write(picture: Array, text: str, pixel: Array, colour: Sequence[int]) -> None:
    origin = tuple(pixel.clip(0, picture.shape[1::-1]).astype(int).tolist())
    scale, weight = max(picture.shape[1] / 1200, 0.4), 1 + picture.shape[1] // 800
    for ink, width in (((0, 0, 0), weight + 2), (colour, weight)):
        cv2.putText(picture, text, origin, cv2.FONT_HERSHEY_SIMPLEX, scale, ink, width, cv2.LINE_AA)
