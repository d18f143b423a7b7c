"""The paper's detector: one network that regresses the nearest gate's pose from a whole image.

The network knows one lens, so every image is first warped to it. It answers along the axes of that
camera (x ahead, y left, z up), and gives the range in units of the opening's side.
"""

from __future__ import annotations

import math
from functools import lru_cache
from pathlib import Path

import cv2
import numpy as np

from gate_perception.arguments import checked, weights_path
from gate_perception.pyramid import MID_GREY, standardise
from gate_perception.runtime import open_session, trial_run
from gate_perception.weights_file import SHIPPED, read_weights
from racing_common.camera import Camera, Mount
from racing_common.geometry import Array, from_spherical, to_spherical, wrap_angle
from racing_common.signals import GateMeasurement
from racing_common.track import Gate

LENS = Camera.pinhole(320, 240, 100)
LINK_FROM_OPTICAL = Mount().body_from_optical
SHIPPED_DRONET = SHIPPED.with_name("dronet.zip")
_GRID_STEP = 16  # px between the points at which a warp is computed exactly
_MAX_SHRINK = 1.6  # beyond which an image is halved before it is sampled
_MAX_BEARING_SIGMA = 0.12  # rad; a larger variance is the network's way to say "no gate"


class DronetDetector:
    """Runs a weights file, by default the shipped one. It reports one gate at most."""

    def __init__(self, weights: Path | str | None = None) -> None:
        weights = weights_path(weights, SHIPPED_DRONET)
        graph = read_weights(weights, ("dronet",))["dronet"]
        with trial_run(weights, [(4,), (4,)]) as results:
            self._session = open_session(graph)
            results.extend(self._run(np.zeros((LENS.height, LENS.width, 3), np.uint8)))

    def detect(
        self, image: Array, camera: Camera, mount: Mount, gate_size: tuple[float, float]
    ) -> tuple[GateMeasurement, ...]:
        """The nearest gate in an RGB (h, w, 3) or grey (h, w) image of bytes, if one shows."""
        image, gate_size = checked(image, camera, mount, gate_size)
        body_from_link, places = _upright_view(camera, mount)
        mean, variance = self._run(network_input(image, places))
        bearing_sigma = math.sqrt(variance[1:3].max())
        if not (bearing_sigma < _MAX_BEARING_SIGMA and np.isfinite([mean, variance]).all()):
            return ()
        side = math.sqrt(gate_size[0] * gate_size[1])
        position = body_from_link @ from_spherical(mean) * side
        distance, polar, azimuth = to_spherical(position)
        # One angle leaves the normal free in a plane. The gate is taken to be upright in the body.
        x, y, _ = body_from_link @ (-math.sin(mean[3]), math.cos(mean[3]), 0)
        heading = azimuth + float(wrap_angle(math.atan2(-x, y) - azimuth, math.pi))
        corners = Gate(position, heading, gate_size).corners()
        measurement = GateMeasurement(
            np.array([distance, polar, azimuth, wrap_angle(heading, math.pi)]),
            variance * (side**2, 1, 1, 1),
            1 - 0.5 * bearing_sigma / _MAX_BEARING_SIGMA,
            camera.project(position @ mount.body_from_optical)[0],
            corners / np.linalg.norm(corners, axis=1, keepdims=True),
        )
        return (measurement,)

    def _run(self, image: Array) -> list[Array]:
        return [it[0].astype(float) for it in self._session.run(None, {"images": image[None]})]


def sampling_places(camera: Camera, optical_from_lens: Array) -> Array:
    """For each pixel of `LENS`, turned by a rotation, the pixel of ``camera`` with the same ray."""
    coarse = camera.project(_GRID_RAYS @ optical_from_lens.T).reshape(*_GRID_RAYS.shape[:2], 2)
    coarse = coarse.clip(-1e4, 2e4).astype(np.float32)
    fine = cv2.resize(coarse, None, fx=_GRID_STEP, fy=_GRID_STEP)
    return np.ascontiguousarray(fine[_GRID_STEP:-_GRID_STEP, _GRID_STEP:-_GRID_STEP])


def network_input(image: Array, places: Array) -> Array:
    """``image`` sampled at ``places`` and standardised. What the camera can't see is grey."""
    row, column = LENS.height // 2, LENS.width // 2
    if image.ndim == 3 and image.strides[2] < 0:  # a view of BGR, which OpenCV would copy slowly
        return np.asarray(cv2.cvtColor(network_input(image[..., ::-1], places), cv2.COLOR_BGR2RGB))
    step = float(np.linalg.norm(places[row, column + 1] - places[row, column]))
    while step > _MAX_SHRINK and min(image.shape[:2]) > 1:
        image, places, step = cv2.pyrDown(image), places / 2, step / 2
    image = cv2.cvtColor(image, cv2.COLOR_GRAY2RGBA if image.ndim == 2 else cv2.COLOR_RGB2RGBA)
    standardise(image, image[::5])
    view = cv2.remap(image, places, None, cv2.INTER_LINEAR, borderValue=(MID_GREY,) * 4)
    return np.asarray(cv2.cvtColor(view, cv2.COLOR_RGBA2RGB))


@lru_cache(maxsize=4)
def _upright_view(camera: Camera, mount: Mount) -> tuple[Array, Array]:
    """The rotation from the network's axes to the body's, with the mount's roll undone."""
    upright = Mount(tilt_deg=mount.tilt_deg, pan_deg=mount.pan_deg).body_from_optical
    places = sampling_places(camera, mount.body_from_optical.T @ upright)
    return upright @ LINK_FROM_OPTICAL.T, places


def _grid_rays() -> Array:
    """The rays through the centres of square cells, with one more ring of cells all round."""
    shape = LENS.height // _GRID_STEP + 2, LENS.width // _GRID_STEP + 2
    pixels = (np.indices(shape)[::-1].reshape(2, -1).T - 0.5) * _GRID_STEP - 0.5
    return LENS.rays(pixels).reshape(*shape, 3)


_GRID_RAYS = _grid_rays()
