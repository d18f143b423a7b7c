"""What the source of odometry asks of the supervisor."""

from __future__ import annotations

import math
from dataclasses import dataclass

_GYRO_TOLERANCE = 0.04  # of its scale; data sheets allow about 3%


@dataclass(frozen=True)
class OdometryAdvice:
    """While there is a `fault`, the vehicle may not take off; in flight it stops and lands."""

    speed_limit: float = math.inf  # m/s
    reason: str = ""  # for the limit
    fault: str = ""


def gyro_scale_fault(scale: float, sigma: float) -> str | None:
    """What to say if the gyroscope is surely wrong. ``scale`` is its readings over the truth."""
    if abs(scale - 1) < _GYRO_TOLERANCE + 3 * sigma:
        return None
    error = f"{abs(scale - 1):.0%} too {'high' if scale > 1 else 'low'}"
    return f"the gyroscope reads {error}: check the °/s that its driver takes one count for"
