"""What the networks' outputs mean.

The finder has a row for each cell of three grids over the overview. A square's corners have no
natural first, so any one numbering jumps at some roll. Each cell therefore gives two quads, one
numbered as an upright square and one as a diamond, and says which is further from its jump.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gate_perception import quads
from racing_common.geometry import Array

STRIDES = (8, 16, 32)  # px
PRESENCE, UPRIGHTNESS, EDGES, CORNERS = 0, 1, slice(2, 4), slice(4, 20)  # the finder's columns
CELL_COLUMNS = 20
EVIDENCE_COLUMNS = 17  # the verifier's input; the first is the finder's plus the refiner's logit
LOGIT_UNIT = 4.0  # in which logits are given to the verifier
MIN_THICKNESS = 2.0  # px, of a quad that is worth a crop

# The refiner gives a variance for each of these ways (16, 4, 2) in which corners can be wrong: one
# at a time, or all together in a shift, a stretch, a shear or a keystone.
_TOGETHER = np.array([[1, 1, 1, 1], [-1, 1, 1, -1], [-1, -1, 1, 1], [1, -1, 1, -1]])
ERROR_MODES = np.kron(np.vstack([np.eye(4), _TOGETHER]), np.eye(2)).reshape(16, 4, 2)

_REACH = 2.0  # strides that an output of 1 moves a corner
_MAX_CELLS = 48  # that are decoded


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of all grids, finest first."""

    centres: Array  # (n, 2) px
    strides: Array  # (n,) px

    @property
    def reaches(self) -> Array:
        """The pixels by which an output of 1 moves a corner."""
        return _REACH * self.strides


@lru_cache(maxsize=8)
def cells_of(width: int, height: int) -> Cells:
    """The cells over an overview of this size."""
    grids = [np.indices((height // step, width // step))[::-1].reshape(2, -1).T for step in STRIDES]
    strides = np.repeat(STRIDES, [len(grid) for grid in grids]).astype(float)
    return Cells(quads.rescaled(np.vstack(grids), strides[:, None]), strides)


def candidates(rows: Array, cells: Cells, min_logit: float, limit: int) -> tuple[Array, Array]:
    """The likeliest distinct quads, in the overview's pixels, and their logits."""
    likely = np.flatnonzero(rows[:, PRESENCE] > min_logit)
    likely = likely[np.argsort(-rows[likely, PRESENCE])[:_MAX_CELLS]]
    both = rows[likely, CORNERS].reshape(-1, 2, 4, 2)
    steps = np.where(rows[likely, UPRIGHTNESS, None, None] > 0, both[:, 0], both[:, 1])
    found = cells.centres[likely, None] + _REACH * cells.strides[likely, None, None] * steps
    convex = np.flatnonzero(quads.thickness(found) > MIN_THICKNESS)
    kept = convex[quads.distinct(found[convex], limit)]
    return quads.renumbered(found[kept]), rows[likely[kept], PRESENCE]
