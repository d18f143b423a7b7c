"""Image files, as 8-bit RGB arrays."""

from __future__ import annotations

from pathlib import Path

import cv2
import numpy as np

from racing_common.errors import InputError
from racing_common.formats.atomic import replacing
from racing_common.formats.pixels import MAX_PIXELS, decode_compressed
from racing_common.geometry import Array

__all__ = ["MAX_PIXELS", "read_image", "write_image"]

MAX_FILE_BYTES = 8 * MAX_PIXELS  # four channels of 16 bits


def read_image(path: Path) -> Array:
    """Reads a PNG, JPEG, TIFF, BMP, WebP or PNM file, of any depth, with or without colour."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"larger than the limit of {MAX_FILE_BYTES // 10**6} MB for an image")
        image = decode_compressed(np.fromfile(path, np.uint8).tobytes(), heed_exif=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
    return image if image.ndim == 3 else np.asarray(cv2.cvtColor(image, cv2.COLOR_GRAY2RGB))


def write_image(path: Path, image: Array, jpeg_quality: int = 92) -> None:
    """Writes an RGB or grey image atomically, as PNG or JPEG by the path's suffix."""
    pixels = cv2.cvtColor(image, cv2.COLOR_RGB2BGR) if image.ndim == 3 else image
    options = [] if path.suffix == ".png" else [cv2.IMWRITE_JPEG_QUALITY, jpeg_quality]
    with replacing(path) as scratch:
        scratch.write_bytes(cv2.imencode(path.suffix, pixels, options)[1].tobytes())
