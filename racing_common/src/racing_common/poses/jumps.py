"""Takes resets and relocalisations out of odometry."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from racing_common.geometry import (
    Array,
    norm,
    quaternion_from_euler,
    quaternion_from_rotation_vector,
    quaternion_product,
    rotation_matrix,
    yaw_of,
)
from racing_common.poses.motion import turn_between
from racing_common.signals import State

_JUMP = 0.25  # m
_ATTITUDE_JUMP = 0.25  # rad
_STAMP_ERROR = 0.05  # s by which a stamp may be off without its pose counting as a jump
_ACCELERATION = 20.0  # m/s² that may go unseen between two states
_ANGULAR_ACCELERATION = 60.0  # rad/s², likewise
_ATTITUDE_NOISE = 0.02  # rad
_USUAL_ANGULAR_ACCELERATION = 2.0  # rad/s²
_MAX_SPEED_CHANGE = 3.0  # m/s, on average over a long gap
_MAX_SPEED = 30.0  # m/s
_MAX_PREDICTION = 0.5  # s for which a velocity is carried on across a gap
_MAX_TURN_PREDICTION = 0.15  # s, likewise for body rates


@dataclass(frozen=True)
class Jump:
    """A step in a source's poses that its motion doesn't explain."""

    stamp: float
    distance: float  # m
    angle: float  # rad
    gap: float  # s without a pose, over which the motion had to be guessed


class JumpRemover:
    """After a jump, moves the source's frame so that the path carries on where it was."""

    def __init__(self) -> None:
        self._last: State | None = None
        self._turn: Array | None = None  # with the shift, from the source's frame to the first one
        self._shift = np.zeros(3)

    def add(self, raw: State) -> tuple[State, Jump | None]:
        """The state in the source's first frame, and the jump that came just before it."""
        last, state, jump = self._last, self._moved(raw), None
        if last is not None and raw.stamp > last.stamp:
            expected = _predicted(last, raw.stamp)
            jump = _jump(last, expected, state)
            if jump is not None:
                has_turned = (
                    jump.angle > _ATTITUDE_NOISE + _USUAL_ANGULAR_ACCELERATION * jump.gap**2
                )
                self._place(raw, expected.position, (expected if has_turned else state).orientation)
                state = replace(expected, orientation=self._moved(raw).orientation)
        self._last = state
        return state, jump

    def _place(self, raw: State, position: Array, orientation: Array) -> None:
        turn = quaternion_product(orientation, raw.orientation * (1, -1, -1, -1))
        if rotation_matrix(turn)[2, 2] > math.cos(_ATTITUDE_JUMP):  # the source is still level
            turn = quaternion_from_euler(yaw=yaw_of(turn))
        self._turn = turn / norm(turn)
        self._shift = position - rotation_matrix(self._turn) @ raw.position

    def _moved(self, raw: State) -> State:
        if self._turn is None:
            return raw
        rotation = rotation_matrix(self._turn)
        return State(
            raw.stamp,
            rotation @ raw.position + self._shift,
            quaternion_product(self._turn, raw.orientation),
            rotation @ raw.velocity,
            raw.rates_body,
        )


def _predicted(last: State, stamp: float) -> State:
    span = stamp - last.stamp
    step = quaternion_from_rotation_vector(last.rates_body * min(span, _MAX_TURN_PREDICTION))
    return replace(
        last,
        stamp=stamp,
        position=last.position + last.velocity * min(span, _MAX_PREDICTION),
        orientation=quaternion_product(last.orientation, step),
    )


def _jump(last: State, expected: State, state: State) -> Jump | None:
    span = state.stamp - last.stamp
    distance = norm(state.position - expected.position)
    angle = norm(turn_between(expected.orientation, state.orientation))
    reach = min(_ACCELERATION * span, _MAX_SPEED_CHANGE) * span
    reach += norm(last.velocity) * (_STAMP_ERROR + max(span - _MAX_PREDICTION, 0.0))
    if not last.velocity.any():  # a source's first velocity may be unknown
        reach += min(norm(state.velocity), _MAX_SPEED) * span
    turnable = _ANGULAR_ACCELERATION * span**2 + norm(last.rates_body) * _STAMP_ERROR
    if distance > _JUMP + reach or angle > _ATTITUDE_JUMP + turnable:
        return Jump(state.stamp, distance, angle, span)
    return None
