"""Pictures of gates for tests. They share no code with the training images."""

import cv2
import numpy as np

from racing_common.camera import Mount
from racing_common.gate import Shape

ORANGE = (250, 130, 20)
_SPOTS = np.array([[-3, -1], [-1, 3], [1, -3], [3, 1]]) / 8  # in each pixel of a small gate


def picture(gates, camera, mount=Mount(), seed=0, floor=-np.inf, clutter=0):  # noqa: B008
    """Flat orange frames before a blotchy wall, as a camera at the body's origin sees them.

    Nothing of them shows below the height ``floor``. ``clutter`` counts strokes and patches.
    """
    rng, size = np.random.default_rng(seed), (camera.width, camera.height)
    image = cv2.resize(rng.integers(60, 130, (12, 16, 3), np.uint8), size)
    for _ in range(clutter):
        start = rng.uniform(0, size).astype(int)
        ends = tuple(start.tolist()), tuple((start + rng.integers(-40, 40, 2)).tolist())
        draw, width = (cv2.line, 3) if rng.random() < 0.6 else (cv2.rectangle, cv2.FILLED)
        draw(image, *ends, rng.integers(0, 256, 3).tolist(), width)
    for gate in gates:
        rim = camera.project(gate.outline(2 * gate.frame_width) @ mount.body_from_optical)
        (left, top), (right, bottom) = np.clip([rim.min(0) - 9, rim.max(0) + 9], 0, size).astype(
            int
        )
        pixels = np.mgrid[left:right, top:bottom].reshape(2, -1).T
        spots = _SPOTS if len(pixels) < 10_000 else np.zeros((1, 2))
        rays = camera.rays(pixels[:, None] + spots) @ mount.body_from_optical.T
        cover = _hits(gate, rays, floor).reshape(-1, len(spots)).mean(axis=1, keepdims=True)
        where = pixels[:, 1], pixels[:, 0]
        image[where] = np.round(cover * ORANGE + (1 - cover) * image[where])
    return image


def _hits(gate, rays, floor):
    reach = (gate.position @ gate.normal) / (rays @ gate.normal)
    points = rays * reach[:, None]
    y, z = np.abs(gate.to_gate(points)[:, 1:]).T
    beyond = np.maximum(y - gate.size[0] / 2, z - gate.size[1] / 2)
    if gate.shape is Shape.ROUND:
        beyond = np.hypot(y, z) - gate.size[0] / 2
    return (reach > 0) & (beyond > 0) & (beyond < gate.frame_width) & (points[:, 2] > floor)
