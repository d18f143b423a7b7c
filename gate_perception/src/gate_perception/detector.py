"""From an image to gate measurements. The networks work in pixels; the lens comes in here."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Sequence

import numpy as np

from gate_perception import outputs, quads
from gate_perception.arguments import checked, weights_path
from gate_perception.cascade import Candidates, find_candidates
from gate_perception.expectation import ExpectedGate
from gate_perception.hoops import Hoop, find_hoop
from gate_perception.pyramid import Pyramid, overview_size
from gate_perception.runtime import Networks, OnnxNetworks
from gate_perception.weights_file import SHIPPED
from racing_common.camera import Camera, Mount
from racing_common.gate import Shape
from racing_common.gate_pose import NO_HEADING, pose_error, solve_gate
from racing_common.geometry import Array
from racing_common.signals import GateMeasurement

# Gates are reported by hysteresis. Most views of a room have none, so the first needs clear
# evidence; once it shows that this is a track, a missed gate costs more than a false one.
_FIRST_LOGIT, _FURTHER_LOGIT = 1.0, -0.5
# Less is needed of a quad that has an expected gate's place, size and shape, as clutter seldom has.
_EXPECTED_LOGIT, _CLOSE_UP_LOGIT = -2.0, 1.0
# Overlapping frames give false gates with a large range sigma. Any but the likeliest detection is
# dropped if that sigma exceeds this share of its range.
_GHOST_SIGMA = 0.4
# The networks are too sure of a clear gate's range. Where its opening seems to end depends on its
# depth, print and light, which is an error of this share that stays with it from image to image.
_EDGE_SIGMA = 0.015
_MOST_HOOPS = 2  # that are sought in an image
_ON_A_HOOP = 1.6  # the ratio of sizes within which a concentric quad is the hoop itself


@lru_cache(maxsize=None)
def _sigma_points(dimensions: int) -> Array:
    """The origin, then points of unit covariance in opposite pairs along no special axes."""
    axes = np.linalg.qr(np.random.RandomState(0).normal(size=(dimensions, dimensions)))[0]
    axes *= math.sqrt(dimensions)
    return np.vstack([np.zeros(dimensions), axes, -axes])


_SIGMA_POINTS = _sigma_points(len(outputs.ERROR_MODES))
_MODES = outputs.ERROR_MODES.reshape(-1, 8)


class GateDetector:
    """Runs a weights file, by default the shipped one, or else the ``networks`` given."""

    def __init__(
        self, weights: Path | str | None = None, *, networks: Networks | None = None
    ) -> None:
        self._networks = networks or OnnxNetworks(weights_path(weights, SHIPPED))

    def detect(
        self,
        image: Array,
        camera: Camera,
        mount: Mount,
        gate_size: tuple[float, float],
        expected: Sequence[ExpectedGate] = (),
    ) -> tuple[GateMeasurement, ...]:
        """The gates in an RGB (h, w, 3) or grey (h, w) image of bytes, nearest first.

        ``expected`` gates are found when smaller or fainter, and hoops only if they are expected.
        """
        image, gate_size = checked(image, camera, mount, gate_size)
        overview = overview_size(camera.width, camera.height, self._networks.overview)
        pyramid = Pyramid(image, overview)
        frames = [each for each in expected if each.gate.shape is Shape.RECTANGLE]
        rounds = [each for each in expected if each.gate.shape is Shape.ROUND]
        hoops = _hoops(pyramid, camera, rounds)
        found = find_candidates(self._networks, pyramid, frames)
        found = found.take(_accepted(found, frames, hoops))

        gates = []
        if len(found.logits):
            errors = (_SIGMA_POINTS * np.exp(found.log_variances[:, None] / 2)) @ _MODES
            offsets = found.offsets[:, None] + errors.reshape(len(errors), -1, 4, 2)
            samples = quads.to_pixels(found.guesses[:, None], offsets)
            scores = 1 / (1 + np.exp(-found.logits))
            gates = _measure(samples, scores, camera, mount, gate_size)
            gates[1:] = [gate for gate in gates[1:] if not _is_ghost(gate)]
        for hoop in hoops:
            samples = hoop.corners + np.tensordot(_sigma_points(len(hoop.errors)), hoop.errors, 1)
            (gate,) = _measure(samples[None], [hoop.agreement], camera, mount, gate_size)
            gates.append(replace(gate, variance=np.append(gate.variance[:3], NO_HEADING)))
        return tuple(sorted(gates, key=lambda gate: gate.mean[0]))


def _hoops(pyramid: Pyramid, camera: Camera, expected: Sequence[ExpectedGate]) -> list[Hoop]:
    """The hoops near the first expected ones. Two searches may end on the same."""
    hoops = list(filter(None, (find_hoop(pyramid, camera, it) for it in expected[:_MOST_HOOPS])))
    if len(hoops) < 2:
        return hoops
    return [hoops[i] for i in quads.distinct(np.array([it.corners for it in hoops]), len(hoops))]


def _accepted(found: Candidates, expected: Sequence[ExpectedGate], hoops: Sequence[Hoop]) -> Array:
    """The indices of the candidates that are gates, likeliest first and without repeats."""
    logits, corners = found.logits, found.corners
    is_gate = (logits > _FURTHER_LOGIT) & (logits > _FIRST_LOGIT).any() & ~found.is_close_up
    for gate in expected if (~is_gate & (logits > _EXPECTED_LOGIT)).any() else ():
        # Clutter gets more chances to look like the gate in a wider search, and in a close-up.
        chances = 2 * max(math.log(gate.reach / gate.size), 0) + _CLOSE_UP_LOGIT * found.is_close_up
        least = np.minimum(_EXPECTED_LOGIT + chances, _FIRST_LOGIT)
        is_gate |= gate.is_like(corners) & (logits > least)
    for hoop in hoops:  # the networks can take a hoop for a smaller square
        size = quads.size(hoop.corners)
        gaps = np.linalg.norm((corners - hoop.corners).mean(axis=1), axis=1)
        is_gate &= (gaps > size / 4) | (
            np.abs(np.log(quads.size(corners) / size)) > math.log(_ON_A_HOOP)
        )
    indices = np.flatnonzero(is_gate)
    if len(indices) > 1:
        indices = indices[quads.distinct(corners[indices], len(indices))]
        indices = indices[quads.unshared(corners[indices])]
    return indices


def _is_ghost(gate: GateMeasurement) -> bool:
    return not gate.variance[0] < (_GHOST_SIGMA * gate.mean[0]) ** 2


def _measure(
    samples: Array,
    scores: Sequence[float] | Array,
    camera: Camera,
    mount: Mount,
    size: tuple[float, float],
) -> list[GateMeasurement]:
    """Turns quads (n, sigma points, 4, 2) into measurements.

    The corners' errors reach the pose through samples, not a Jacobian: a far gate's heading can
    flip to its mirror image, and the variance must show that.
    """
    rays_body = (camera.rays(samples) @ mount.body_from_optical.T).reshape(len(samples), -1, 4, 3)
    rays_body = _from_top_left(rays_body)
    poses = solve_gate(rays_body, size)
    means = poses[:, 0]
    variances = np.square(pose_error(poses[:, 1:], poses[:, :1])).mean(axis=1)
    variances[:, 0] += (_EDGE_SIGMA * means[:, 0]) ** 2
    centres = camera.project(_directions(means) @ mount.body_from_optical)
    return list(
        map(GateMeasurement, means, variances, map(float, scores), centres, rays_body[:, 0])
    )


def _from_top_left(rays_body: Array) -> Array:
    """Renumbers corners (n, samples, 4, 3) so that the side which is highest comes first."""
    heights = rays_body[:, 0, :, 2]
    first = (heights + heights[:, quads.SHIFTS[1]]).argmax(axis=1)
    return np.array([rays[:, quads.SHIFTS[shift]] for rays, shift in zip(rays_body, first)])


def _directions(poses: Array) -> Array:
    polar, azimuth = poses[:, 1], poses[:, 2]
    across = np.sin(polar)
    return np.array([across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar)]).T
