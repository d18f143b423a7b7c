"""What the map did with each detection, for replay and debugging."""

from __future__ import annotations

import enum
from dataclasses import dataclass

from racing_common.geometry import Array


class Verdict(enum.Enum):
    """What became of a measurement."""

    USED = "used"
    MOVED = "used: the gate has moved"
    INVALID = "not finite"
    NO_ODOMETRY = "no odometry for its stamp"
    TOO_FAR = "out of range"
    UNCONFIRMED = "seen only once"
    NO_GATE = "matches no gate"
    DUPLICATE = "another measurement fits the gate better"
    NOT_NEXT = "not the next gate"
    AMBIGUOUS = "fits more than one gate"


@dataclass(frozen=True, eq=False)
class Sighting:
    """A measurement's verdict, and where it put its gate."""

    stamp: float
    verdict: Verdict
    frame: int | None = None  # which of the track's frames it is, or else the nearest
    pose: Array | None = None  # (x, y, z, yaw modulo π) in the odometry frame
