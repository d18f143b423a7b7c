"""Checks what a program gives a detector."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from racing_common.camera import Camera, Mount, numbers
from racing_common.errors import InputError
from racing_common.formats.calibration import check_fit
from racing_common.geometry import Array


def weights_path(weights: Any, shipped: Path) -> Path:
    """The file to load: a path, its text, or for None the shipped one."""
    if not isinstance(weights, (str, os.PathLike, type(None))):
        raise InputError(f"weights must be a file's path, not {type(weights).__name__}")
    return Path(weights or shipped)


def checked(
    image: Any, camera: Any, mount: Any, gate_size: Any
) -> tuple[Array, tuple[float, float]]:
    """The image and the gate's size, if all the arguments of ``detect`` are usable."""
    for name, value, kind in ("camera", camera, Camera), ("mount", mount, Mount):
        if not isinstance(value, kind):
            raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
    if image is None:
        raise InputError("the image is None, as OpenCV gives for a file or camera it can't read")
    pixels = image if isinstance(image, np.ndarray) else _as_bytes(image)
    if pixels.dtype != np.uint8 or pixels.ndim < 2 or pixels.shape[2:] not in ((), (3,)):
        raise InputError(f"an image must be 8-bit RGB or grey, not {pixels.dtype} {pixels.shape}")
    check_fit(camera, pixels)
    return pixels, numbers(gate_size, 2, "gate_size", is_positive=True)


def _as_bytes(image: Any) -> Array:
    """Nested lists of whole numbers from 0 to 255 as bytes. Other numbers keep their type."""
    try:
        pixels = np.asarray(image)
    except ValueError:  # its rows differ in length
        pixels = np.zeros(0)
    if pixels.ndim < 2:
        raise InputError(f"an image must be an array of pixels, not this {type(image).__name__}")
    fits = pixels.dtype.kind in "iu" and ((pixels >= 0) & (pixels <= 255)).all()
    return pixels.astype(np.uint8) if fits else pixels
