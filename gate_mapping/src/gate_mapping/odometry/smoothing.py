"""Spreads each correction of a state over time, so that the controller sees no step."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import (
    Array,
    clip_norm,
    norm,
    quaternion_from_rotation_vector,
    quaternion_product,
)
from racing_common.signals import State

_BLEND_TIME = 0.1  # s, the time constant
_MAX_SLIP = 3.0  # m/s at which a large correction of the position is taken in
_LARGE = 0.4  # m; after such a correction the velocity is in doubt too, and the path is far off
_SETTLING_TIME = 0.8  # s, the time constant with which that doubt fades
_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])


class Smoother:
    """Adds to each state the part of past corrections that has not yet faded."""

    def __init__(self) -> None:
        self._offset = np.zeros(9)  # position, velocity, and a rotation vector in the outer frame
        self._stamp = -math.inf
        self._peak = 0.0  # m

    @property
    def unsettled(self) -> float:
        """The fading size of a recent large correction of the position, in metres, or else 0."""
        return self._peak if self._peak > _LARGE else 0.0

    def absorb(self, before: State, after: State) -> None:
        """Takes the state at one stamp, before and after a correction."""
        turn = quaternion_product(before.orientation, after.orientation * _CONJUGATE)
        self._offset[:3] += before.position - after.position
        self._offset[3:6] += before.velocity - after.velocity
        self._offset[6:] += turn[1:] * math.copysign(2, turn[0])

    def smooth(self, state: State, corrects_position: bool = True) -> State:
        """Takes the next corrected state. Corrections of the position can be held back."""
        span, self._stamp = min(state.stamp - self._stamp, _BLEND_TIME), state.stamp
        self._peak = max(self._peak * math.exp(-span / _SETTLING_TIME), norm(self._offset[:3]))
        fading: Array = self._offset * -math.expm1(-span / _BLEND_TIME)
        fading[:3] = clip_norm(fading[:3], _MAX_SLIP * span * corrects_position)
        self._offset = offset = self._offset - fading
        return State(
            state.stamp,
            state.position + offset[:3],
            quaternion_product(quaternion_from_rotation_vector(offset[6:]), state.orientation),
            state.velocity + offset[3:6],
            state.rates_body,
        )
