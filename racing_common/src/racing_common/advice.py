"""What the source of odometry asks of the supervisor."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class OdometryAdvice:
    """While there is a `fault`, the vehicle may not take off; in flight it stops and lands."""

    speed_limit: float = math.inf  # m/s
    reason: str = ""  # for the limit
    fault: str = ""
