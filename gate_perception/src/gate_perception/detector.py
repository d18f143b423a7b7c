"""From an image to gate measurements. The networks work in pixels; the lens comes in here."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from gate_perception import outputs, quads
from gate_perception.cascade import find_candidates
from gate_perception.pyramid import Pyramid, overview_size
from gate_perception.runtime import Networks, OnnxNetworks
from gate_perception.weights_file import SHIPPED
from racing_common.camera import Camera, Mount
from racing_common.errors import InputError
from racing_common.formats.calibration import check_fit
from racing_common.gate_pose import pose_error, solve_gate
from racing_common.geometry import Array
from racing_common.signals import GateMeasurement

# Gates are reported by hysteresis. Most views of a room have none, so the first needs clear
# evidence; once it shows that this is a track, a missed gate costs more than a false one.
_FIRST_LOGIT, _FURTHER_LOGIT = 1.0, -0.5
# Overlapping frames give false gates with a large range sigma. Any but the likeliest detection is
# dropped if that sigma exceeds this share of its range.
_GHOST_SIGMA = 0.4


def _sigma_points(dimensions: int) -> Array:
    """The origin, then points of unit covariance in opposite pairs along no special axes."""
    axes = np.linalg.qr(np.random.RandomState(0).normal(size=(dimensions, dimensions)))[0]
    axes *= math.sqrt(dimensions)
    return np.vstack([np.zeros(dimensions), axes, -axes])


_SIGMA_POINTS = _sigma_points(len(outputs.ERROR_MODES))
_MODES = outputs.ERROR_MODES.reshape(-1, 8)


class GateDetector:
    """Runs a weights file, by default the shipped one, or else the ``networks`` given."""

    def __init__(self, weights: Path | None = None, *, networks: Networks | None = None) -> None:
        self._networks = networks or OnnxNetworks(weights or SHIPPED)

    def detect(
        self, image: Array, camera: Camera, mount: Mount, gate_size: tuple[float, float]
    ) -> tuple[GateMeasurement, ...]:
        """The gates in an RGB (h, w, 3) or grey (h, w) image of bytes, nearest first."""
        check_image(image, camera)
        overview = overview_size(camera.width, camera.height, self._networks.overview)
        found = find_candidates(self._networks, Pyramid(image, overview))
        if not (found.logits > _FIRST_LOGIT).any():
            return ()
        accepted = np.count_nonzero(found.logits > _FURTHER_LOGIT)
        kept = quads.distinct(found.corners[:accepted], accepted) if accepted > 1 else [0]

        # The corners' errors reach the pose through samples, not a Jacobian: a far gate's heading
        # can flip to its mirror image, and the variance must show that.
        errors = (_SIGMA_POINTS * np.exp(found.log_variances[kept, None] / 2)) @ _MODES
        offsets = found.offsets[kept, None] + errors.reshape(len(kept), -1, 4, 2)
        pixels = quads.to_pixels(found.guesses[kept, None], offsets)
        rays_body = (camera.rays(pixels) @ mount.body_from_optical.T).reshape(len(kept), -1, 4, 3)
        rays_body = _from_top_left(rays_body)
        poses = solve_gate(rays_body, gate_size)
        means = poses[:, 0]
        variances = np.square(pose_error(poses[:, 1:], poses[:, :1])).mean(axis=1)
        centres = camera.project(_directions(means) @ mount.body_from_optical)
        scores = 1 / (1 + np.exp(-found.logits[kept]))
        return tuple(
            GateMeasurement(means[i], variances[i], float(scores[i]), centres[i], rays_body[i, 0])
            for i in np.argsort(means[:, 0])
            if i == 0 or variances[i, 0] < (_GHOST_SIGMA * means[i, 0]) ** 2
        )


def check_image(image: Array, camera: Camera) -> None:
    """Refuses an image that is not 8-bit RGB or grey, or not of the camera's size."""
    if image.dtype != np.uint8 or image.ndim < 2 or image.shape[2:] not in ((), (3,)):
        raise InputError(f"an image must be 8-bit RGB or grey, not {image.dtype} {image.shape}")
    check_fit(camera, image)


def _from_top_left(rays_body: Array) -> Array:
    """Renumbers corners (n, samples, 4, 3) so that the side which is highest comes first."""
    heights = rays_body[:, 0, :, 2]
    first = (heights + heights[:, quads.SHIFTS[1]]).argmax(axis=1)
    return np.array([rays[:, quads.SHIFTS[shift]] for rays, shift in zip(rays_body, first)])


def _directions(poses: Array) -> Array:
    polar, azimuth = poses[:, 1], poses[:, 2]
    across = np.sin(polar)
    return np.array([across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar)]).T
