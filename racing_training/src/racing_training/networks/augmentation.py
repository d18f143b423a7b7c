"""Random changes to a training image that keep its labels true."""

from __future__ import annotations

import cv2
import numpy as np

from racing_common.geometry import Array

_MAX_ZOOM = 1.2
_SHUTTER_SKEW, _SHUTTER_STRETCH = 0.07, 0.05  # px per row, as one sigma, from a rolling shutter


def recoloured(image: Array, rng: np.random.Generator) -> Array:
    """``image`` as it is, or with its colours exchanged and mixed."""
    if rng.random() < 0.5:
        return image
    mixing = np.eye(3)[rng.permutation(3)] if rng.random() < 0.6 else np.eye(3)
    return np.asarray(cv2.transform(image, mixing + rng.normal(0, 0.1, (3, 3))))


def sharpened(image: Array, rng: np.random.Generator) -> Array:
    """``image`` as it is, or with the halos that a camera's edge enhancement leaves."""
    if rng.random() > 0.2:
        return image
    gain = rng.uniform(0.5, 2.5)
    return np.asarray(cv2.addWeighted(image, 1 + gain, cv2.blur(image, (3, 3)), -gain, 0))


def random_window(size: Array, window: Array, rng: np.random.Generator) -> Array:
    """The affine map (2, 3) from an image's pixels to those of a window somewhere in it.

    The window is zoomed, perhaps mirrored, and perhaps skewed and stretched as by the rolling
    shutter of a turning camera.
    """
    widest = (window / size).max()
    zoom = widest if rng.random() < 0.35 else rng.uniform(widest, widest * _MAX_ZOOM / 0.8)
    linear = np.diag([zoom * rng.choice([-1, 1]), zoom])
    if rng.random() < 0.3:
        linear[:, 1] += zoom * rng.normal(0, (_SHUTTER_SKEW, _SHUTTER_STRETCH))
    centre = (size - 1) / 2 + rng.uniform(-0.5, 0.5, 2) * (size - window / zoom)
    return np.column_stack([linear, (window - 1) / 2 - linear @ centre])
