"""A speed limit is a value with its reason."""

from __future__ import annotations

import math
from typing import NamedTuple


class SpeedLimit(NamedTuple):
    """The default is no limit."""

    speed: float = math.inf  # m/s
    reason: str = ""


def least(*limits: SpeedLimit) -> SpeedLimit:
    """The limit that holds. Of equal ones it is the first."""
    return min((SpeedLimit(), *limits), key=lambda limit: limit.speed)
