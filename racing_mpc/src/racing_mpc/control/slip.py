"""Odometry whose position drifts moves at a rate that its velocity does not show."""

from __future__ import annotations

import numpy as np

from racing_common.geometry import Array, clip_norm, norm
from racing_common.signals import State

_LENGTH = 12.0  # m of flight over which the slip is averaged
_MAX_SLIP = 0.08  # m for each metre flown
_MAX_STEP = 0.1  # m in one step; more is a jump of the odometry
_MAX_GAP = 0.15  # s between two states that are still compared


class SlipFilter:
    """At 25 m/s a drift of 3% is 0.75 m/s, which would hold the MPC 0.3 m beside its path."""

    def __init__(self) -> None:
        self._per_metre = np.zeros(3)

    def velocity(self, state: State) -> Array:
        """The rate of the odometry's position, less its velocity, in m/s."""
        return self._per_metre * norm(state.velocity)

    def update(self, last: State, state: State) -> None:
        """Takes two successive states of free flight."""
        span = state.stamp - last.stamp
        flown = (last.velocity + state.velocity) * (span / 2)
        surplus = state.position - last.position - flown - self._per_metre * norm(flown)
        if span < _MAX_GAP and norm(surplus) < _MAX_STEP:
            self._per_metre = clip_norm(self._per_metre + surplus / _LENGTH, _MAX_SLIP)
