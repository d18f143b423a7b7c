"""Finds gates in pixels: the finder proposes, the refiner corrects, and the verifier decides."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Sequence

import numpy as np

from gate_perception import outputs, quads
from gate_perception.expectation import ExpectedGate
from gate_perception.proposals import propose
from gate_perception.pyramid import CROP_OPENING, CROP_SIDE, Pyramid
from gate_perception.runtime import Networks
from racing_common.geometry import Array

_HOPELESS_LOGIT = -2.0  # the finder's plus the refiner's, below which refinement stops
_MAX_REFINEMENTS = 3
_CONVERGED = 0.05  # of a side: after a smaller correction another refinement gains little
_FRAME_BAND = 3  # px of a crop, just outside the opening, where the frame's colour is read


@dataclass(frozen=True, eq=False)
class Candidates:
    """Possible gates, each with the refiner's last answer."""

    guesses: Array  # (n, 4, 2) px, the quads that the refiner was shown
    crops: Array  # (n, side, side, 4), as it saw them
    offsets: Array  # (n, 4, 2), from those to the corners
    log_variances: Array  # (n, modes)
    evidence: Array  # (n, outputs.EVIDENCE_COLUMNS), the verifier's input
    logits: Array  # (n,) of being a gate
    is_close_up: Array  # (n,) whether the finder saw it in a close-up

    @property
    def corners(self) -> Array:
        """The refined quads, in pixels."""
        return quads.to_pixels(self.guesses, self.offsets)

    def take(self, indices: Array | list[int]) -> Candidates:
        """Some of them, in a new order."""
        return Candidates(*(getattr(self, field.name)[indices] for field in fields(self)))


def find_candidates(
    networks: Networks, pyramid: Pyramid, expected: Sequence[ExpectedGate] = ()
) -> Candidates:
    """Runs the networks on an image. The likeliest comes first, and a gate may appear twice."""
    proposals = propose(networks, pyramid, expected)
    proposed, finder_logits = proposals.corners, proposals.logits
    count = len(proposed)
    guesses, corners = proposed.copy(), proposed.copy()
    logits, offsets = np.zeros(count), np.zeros((count, 4, 2))
    log_variances = np.zeros((count, len(outputs.ERROR_MODES)))
    crops = np.zeros((count, CROP_SIDE, CROP_SIDE, 4), np.uint8)
    first_logits, convex, pending = logits, np.ones(count, bool), np.arange(count)
    for refinement in range(_MAX_REFINEMENTS):
        if not pending.size:
            break
        guesses[pending] = corners[pending]
        crops[pending] = shown = pyramid.crops(guesses[pending])
        logits[pending], offsets[pending], log_variances[pending] = networks.refine(shown)
        if refinement == 0:
            first_logits = logits.copy()
        corners = quads.to_pixels(guesses, offsets)
        convex = quads.thickness(corners) > outputs.MIN_THICKNESS
        moved = np.abs(offsets).max(axis=(1, 2)) > _CONVERGED
        pending = np.flatnonzero(convex & moved & (finder_logits + logits > _HOPELESS_LOGIT))

    if not convex.any():
        evidence = np.zeros((0, outputs.EVIDENCE_COLUMNS))
        parts = guesses, crops, offsets, log_variances, evidence, logits, convex
        return Candidates(*(part[:0] for part in parts))
    opinions = np.column_stack([finder_logits + logits, finder_logits, first_logits])[convex]
    guesses, offsets, log_variances = guesses[convex], offsets[convex], log_variances[convex]
    corners, crops, sizes = corners[convex], crops[convex], quads.size(corners[convex])
    evidence = np.column_stack(
        [
            opinions / outputs.LOGIT_UNIT,
            np.log(np.abs(offsets).mean(axis=(1, 2)) + 1e-3) + 4,
            np.abs(corners - proposed[convex]).mean(axis=(1, 2)) / sizes * 10,
            np.log(sizes * proposals.scales[convex] / 40),
            pyramid.outside(corners).mean(axis=1) * 2,
            _shape(corners),
            _company(corners, sizes, opinions[:, 0], crops),
        ]
    ).astype(np.float32)
    verdicts = networks.verify(evidence)
    is_close_up = proposals.is_close_up[convex]
    candidates = Candidates(guesses, crops, offsets, log_variances, evidence, verdicts, is_close_up)
    return candidates.take(np.argsort(-verdicts))


def _shape(corners: Array) -> Array:
    """What rectifying a crop hides from the refiner: aspect, keystone, shear and roll."""
    points = corners @ (1, 1j)
    top, right, bottom, left = np.log(points[:, quads.SHIFTS[1]] - points + 1e-9).T
    shear = np.cos((top - right).imag) + np.cos((bottom - left).imag)
    keystones = np.abs((top - bottom).real), np.abs((right - left).real)
    return np.column_stack(
        [(top + bottom - right - left).real, *keystones, np.abs(shear), np.cos(4 * top.imag)]
    )


def _company(corners: Array, sizes: Array, logits: Array, crops: Array) -> Array:
    """How each candidate compares with the likeliest other one.

    The gates of a track look alike, so a clear gate supports a faint one of the same colours. It
    also explains away a second quad on its own frame.
    """
    if len(logits) == 1:
        return np.array([[-1.0, 0, 0, 0, 0]])
    best, second = np.argsort(-logits)[:2]
    others = np.where(np.arange(len(logits)) == best, second, best)
    centres = corners.mean(axis=1) @ (1, 1j)
    gaps = np.abs(centres - centres[others]) / np.maximum(sizes, sizes[others])
    colours = _FRAME_WEIGHTS @ crops.reshape(len(crops), -1, 4)[:, _FRAME_PIXELS, :3]
    contrasts = np.abs(colours - colours[others]).mean(axis=1)
    return np.column_stack(
        [
            np.maximum(logits[others] / outputs.LOGIT_UNIT, -1),
            np.log(gaps + 0.1),
            np.log(sizes / sizes[others]),
            np.log(contrasts + 2) - 2,
            np.maximum(logits[others] - logits, 0) / outputs.LOGIT_UNIT * (gaps < 0.3),
        ]
    )


def _frame_pixels() -> Array:
    """The flat indices of a crop's pixels that lie on the frame."""
    beyond = np.abs(np.indices((CROP_SIDE, CROP_SIDE)) - (CROP_SIDE - 1) / 2).max(axis=0)
    beyond -= CROP_OPENING / 2
    return np.flatnonzero((beyond > 0) & (beyond < _FRAME_BAND))[::3]


_FRAME_PIXELS = _frame_pixels()
_FRAME_WEIGHTS = np.full(len(_FRAME_PIXELS), 1 / len(_FRAME_PIXELS), np.float32)
