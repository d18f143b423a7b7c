"""Image files, as 8-bit RGB arrays."""

from __future__ import annotations

import warnings
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from racing_common.errors import InputError
from racing_common.formats.atomic import replacing
from racing_common.geometry import Array

MAX_PIXELS = 64_000_000
_FORMATS = ("JPEG", "PNG", "BMP", "PPM", "TIFF", "WEBP")
_UNREADABLE = "damaged, or not a PNG, JPEG, TIFF, BMP, WebP or PNM image"


def read_image(path: Path) -> Array:
    """Reads a PNG, JPEG, TIFF, BMP, WebP or PNM file, of any depth, with or without colour."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow's own limit on size is above ours
            with Image.open(path, formats=_FORMATS) as header:
                too_large = header.width * header.height > MAX_PIXELS
        image = None if too_large else cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR)
    except Image.DecompressionBombError:
        too_large = True
    except (OSError, ValueError, cv2.error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or _UNREADABLE}") from error
    if too_large:
        raise InputError(f"{path}: larger than the limit of {MAX_PIXELS:,} pixels")
    if image is None:
        raise InputError(f"{path}: {_UNREADABLE}")
    return np.asarray(cv2.cvtColor(image, cv2.COLOR_BGR2RGB))


def write_image(path: Path, image: Array, jpeg_quality: int = 92) -> None:
    """Writes an RGB or grey image atomically, as PNG or JPEG by the path's suffix."""
    pixels = cv2.cvtColor(image, cv2.COLOR_RGB2BGR) if image.ndim == 3 else image
    options = [] if path.suffix == ".png" else [cv2.IMWRITE_JPEG_QUALITY, jpeg_quality]
    with replacing(path) as scratch:
        scratch.write_bytes(cv2.imencode(path.suffix, pixels, options)[1].tobytes())
