"""Random lenses, and what light, motion and a sensor do to an image."""

from __future__ import annotations

import math

import cv2
import numpy as np

from racing_common.camera import Camera
from racing_common.geometry import Array
from racing_training.scenes.paint import Painter

WIDTH, HEIGHT = 320, 240  # px
_BLOOM_LEVEL = 110  # the grey level above which a pixel spills light


def random_camera(painter: Painter) -> Camera:
    """A pinhole, barrel or fisheye lens, 60 to 165 degrees wide."""
    rng = painter.rng
    cx, cy = (np.array([WIDTH, HEIGHT]) / 2 + rng.normal(0, 4, 2)).round(2).tolist()
    distortion: tuple[float, ...] = ()
    if painter.chance(0.5):
        model, focal = "equidistant", WIDTH / math.radians(rng.uniform(90, 165))
    else:
        model, focal = "plumb_bob", WIDTH / 2 / math.tan(math.radians(rng.uniform(60, 112)) / 2)
        if focal > 170 and painter.chance(0.5):
            barrel = round(rng.uniform(0.05, 0.3), 3)
            distortion = (-barrel, round(barrel / 4, 4), 0.0, 0.0)
    squeeze = rng.uniform(0.9, 1.33) if painter.chance(0.2) else 1.0
    focals = round(focal, 2), round(focal * squeeze, 2)
    return Camera(WIDTH, HEIGHT, focals, (cx, cy), model, distortion)


def develop(image: Array, painter: Painter) -> Array:
    """``image`` under uneven light, blurred, badly exposed and noisy, each at random."""
    rng = painter.rng
    light = np.exp(rng.normal(0, rng.uniform(0, 0.3), (4, 5, 1)) + rng.normal(0, 0.06, 3))
    if painter.chance(0.4):
        light[[0, 0, -1, -1], [0, -1, 0, -1]] *= rng.uniform(0.2, 0.8)  # vignetting
    shade = cv2.resize(np.clip(100 * light, 0, 255).astype(np.uint8), image.shape[1::-1])
    image = cv2.multiply(image, shade, scale=0.01)
    if painter.chance(0.3):
        image = motion_blur(image, painter.spread(2, 9), rng.uniform(0, math.pi))
    if painter.chance(0.55):
        image = cv2.GaussianBlur(image, (0, 0), painter.spread(0.4, 1.4))
    elif painter.chance(0.25):
        image = cv2.addWeighted(image, 1.8, cv2.blur(image, (3, 3)), -0.8, 0)
    if painter.chance(0.4):
        grey = cv2.cvtColor(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)
        share = 1.0 if painter.chance(0.4) else rng.uniform(0, 0.6)
        image = cv2.addWeighted(grey, share, image, 1 - share, 0)

    gain = painter.spread(0.2, 0.8) if painter.chance(0.3) else painter.spread(0.8, 1.5)
    haze = rng.uniform(0, 70) * min(gain, 1) if painter.chance(0.3) else 0.0
    curve = haze + (255 - haze) * gain * np.linspace(0, 1, 256) ** painter.spread(0.65, 1.6)
    image = cv2.LUT(image, np.clip(curve, 0, 255).astype(np.uint8))
    noise = rng.integers(0, 256, image.shape[:2], np.uint8)
    strength = painter.spread(0.5, 7) / 74  # a uniform byte deviates by 74
    grain = cv2.cvtColor(noise, cv2.COLOR_GRAY2RGB)
    return np.asarray(cv2.addWeighted(image, 1, grain, strength, -127.5 * strength))


def motion_blur(image: Array, length: float, angle: float) -> Array:
    """``image`` smeared over ``length`` pixels, in the direction ``angle`` from its rows."""
    return np.asarray(cv2.filter2D(image, -1, _streak(length, angle)))


def bloom(image: Array, radius: float, strength: float) -> Array:
    """``image`` with a halo of ``radius`` pixels round its bright parts."""
    bright = cv2.pyrDown(cv2.subtract(image, (_BLOOM_LEVEL,) * 4))
    halo = cv2.resize(cv2.GaussianBlur(bright, (0, 0), radius / 2), image.shape[1::-1])
    return np.asarray(cv2.addWeighted(image, 1, halo, strength, 0))


def _streak(length: float, angle: float) -> Array:
    """A kernel of motion blur that shifts nothing."""
    reach = math.ceil(length / 2)
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    along, across = (
        x * math.cos(angle) + y * math.sin(angle),
        y * math.cos(angle) - x * math.sin(angle),
    )
    kernel: Array = np.clip(length / 2 + 0.5 - abs(along), 0, 1) * np.clip(1 - abs(across), 0, 1)
    return np.asarray(kernel / kernel.sum(), np.float32)
