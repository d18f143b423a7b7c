"""Odometry whose position drifts moves at a rate that its velocity does not show."""

from __future__ import annotations

import numpy as np

from racing_common.geometry import Array, clip_norm, norm
from racing_common.signals import State
from racing_mpc.paths import COMMITTED

_LENGTH = 12.0  # m of flight over which the slip is averaged
_MAX_SLIP = 0.08  # m for each metre flown
_MAX_STEP = 0.1  # m in one step; more is a jump of the odometry
_MAX_AGE = 0.4  # s; a path that is older is not being replanned
_AGE_GAIN = 0.02  # for each tick, with which the age of plans is averaged
_MAX_GAP = 0.15  # s between two states that are still compared


class SlipFilter:
    """At 25 m/s a drift of 3% is 0.75 m/s, which would hold the MPC 0.3 m beside its path.

    The gates drift in the odometry frame at the slip velocity, and a plan aims at where they stood
    `plan_age` ago. Offsetting the position by that drift aims the vehicle at where they stand.
    """

    def __init__(self) -> None:
        self.per_metre = np.zeros(3)
        self.plan_age = COMMITTED  # s

    def velocity(self, state: State) -> Array:
        """The rate of the odometry's position, less its velocity, in m/s."""
        return self.per_metre * norm(state.velocity)

    def add_plan_age(self, age: float) -> None:
        """Takes the seconds from a plan's gate map to the effect of a command that follows it.

        The last plan that still moves the pass of a gate is made `COMMITTED` seconds before it.
        """
        self.plan_age += _AGE_GAIN * (min(age, _MAX_AGE) + COMMITTED - self.plan_age)

    def update(self, last: State, state: State) -> None:
        """Takes two successive states of free flight."""
        span = state.stamp - last.stamp
        flown = (last.velocity + state.velocity) * (span / 2)
        surplus = state.position - last.position - flown - self.per_metre * norm(flown)
        if span < _MAX_GAP and norm(surplus) < _MAX_STEP:
            self.per_metre = clip_norm(self.per_metre + surplus / _LENGTH, _MAX_SLIP)
