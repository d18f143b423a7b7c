"""The finder's quads: from the whole image, and from close-ups where the map expects a gate.

An expectation only chooses where to look, and how closely. The finder is not told what to find
there, so every corner and every logit comes from the image, and a prediction can't confirm itself.
The refiner alone, started at the expected corners, keeps up to half of their error on a faint gate.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Sequence

import numpy as np

from gate_perception import outputs, quads
from gate_perception.expectation import ExpectedGate
from gate_perception.pyramid import Pyramid, View
from gate_perception.runtime import Networks
from racing_common.geometry import Array

_MOST = 6  # proposals from the whole image
_LEAST_LOGIT = -1.6  # of a cell whose quad is proposed
_SURE_LOGIT = 1.0  # of a proposal that makes a close-up needless
_CLOSE_UP_SIDE = 128  # px
_CLOSE_UP_OPENING = 22.0  # px of a close-up that the expected opening fills, if the image has them
_LEAST_ZOOM = 1.4  # over the overview, for which a close-up is worth its time


@dataclass(frozen=True, eq=False)
class Proposals:
    """Quads that may be openings."""

    corners: Array  # (n, 4, 2) px
    logits: Array  # (n,)
    scales: Array  # (n,) of the views in which the finder saw them
    is_close_up: Array  # (n,) whether that was a close-up

    def take(self, indices: Array | list[int]) -> Proposals:
        """Some of them, in a new order."""
        return Proposals(*(column[indices] for column in vars(self).values()))

    def like(self, expected: ExpectedGate) -> Proposals:
        """Those that have about an expected gate's place, size and shape."""
        return self.take(np.flatnonzero(expected.is_like(self.corners)))

    def joined(self, other: Proposals) -> Proposals:
        """Both sets, likeliest first and without repeats."""
        both = Proposals(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))
        both = both.take(np.argsort(-both.logits))
        return both.take(quads.distinct(both.corners, len(both.logits)))


def propose(networks: Networks, pyramid: Pyramid, expected: Sequence[ExpectedGate]) -> Proposals:
    """Looks at the overview, and then closer at the first small gate that it did not show.

    If it showed none, a gate of any size gets that look: at another scale, a thick frame that
    merges with one behind it is often found.
    """
    found = _find(networks, pyramid.overview, is_close_up=False)
    is_blind = not (found.logits > _SURE_LOGIT).any()
    for gate in expected:
        step = max(gate.size / _CLOSE_UP_OPENING, 1.0)
        is_small = step * pyramid.overview.scale[0] < 1 / _LEAST_ZOOM
        if (is_small or is_blind) and not (found.like(gate).logits > _SURE_LOGIT).any():
            view = pyramid.close_up(gate.corners.mean(axis=0), step, _CLOSE_UP_SIDE)
            return found.joined(_find(networks, view, is_close_up=True).like(gate))
    return found


def _find(networks: Networks, view: View, is_close_up: bool) -> Proposals:
    cells = outputs.cells_of(*view.image.shape[1::-1])
    corners, logits = outputs.candidates(networks.find(view.image), cells, _LEAST_LOGIT, _MOST)
    scales, flags = np.full(len(logits), view.scale[0]), np.full(len(logits), is_close_up)
    return Proposals(view.to_image(corners), logits, scales, flags)
