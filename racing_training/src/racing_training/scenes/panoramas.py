"""Photographed surroundings: equirectangular panoramas of high dynamic range."""

from __future__ import annotations

import math
from pathlib import Path

import cv2
import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import Array

_MAX_WIDTH = 2048  # px


def load_panoramas(folder: Path) -> list[Array]:
    """The Radiance (.hdr) files under ``folder``, as linear RGB with a median of 1."""
    panoramas = []
    for path in sorted(folder.rglob("*.hdr")):
        radiance = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
        if radiance is None or radiance.ndim != 3 or radiance.shape[1] != 2 * radiance.shape[0]:
            raise InputError(f"{path}: not a colour panorama that is twice as wide as high")
        if radiance.shape[1] > _MAX_WIDTH:
            size = (_MAX_WIDTH, _MAX_WIDTH // 2)
            radiance = cv2.resize(radiance, size, interpolation=cv2.INTER_AREA)
        panoramas.append(radiance[..., ::-1] / max(np.median(radiance), np.float32(1e-6)))
    if not panoramas:
        raise InputError(f"{folder}: it holds no .hdr panoramas")
    return panoramas


def exposed(panorama: Array, exposure: float) -> Array:
    """A panorama in bytes, through a camera's tone curve."""
    light = panorama * np.float32(exposure)
    return np.asarray(cv2.convertScaleAbs(cv2.sqrt(light / (light + 2)), alpha=270))


def view_of(panorama: Array, rays: Array, rotation: Array) -> Array:
    """What a camera with the optical ``rays`` (h, w, 3) and orientation ``rotation`` sees."""
    x, y, z = cv2.split(cv2.transform(rays, rotation))
    level, azimuth = cv2.cartToPolar(x, y)
    scale = (len(panorama) - 1) / math.pi  # px/rad
    columns, rows = azimuth * scale, cv2.phase(z, level) * scale
    return np.asarray(cv2.remap(panorama, columns, rows, cv2.INTER_LINEAR))
