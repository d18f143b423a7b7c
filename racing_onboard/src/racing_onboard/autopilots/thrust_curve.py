"""From thrust to throttle."""

from __future__ import annotations

import math


def throttle(curve: tuple[float, float, float], thrust: float) -> float:
    """The throttle, 0 to 1, at which a thrust curve a + b u + c u² gives ``thrust``."""
    idle, linear, square = curve
    extra = min(thrust - idle, linear + square)
    if extra <= 0:
        return 0.0
    return min(2 * extra / (linear + math.sqrt(max(linear**2 + 4 * square * extra, 0.0))), 1.0)
