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
)
from racing_common.poses.motion import turn_between
from racing_common.signals import State

_ATTITUDE_JUMP = 0.25  # rad
_ACCELERATION = 20.0  # m/s² that may go unseen between two states
_ANGULAR_ACCELERATION = 60.0  # rad/s², likewise
_ATTITUDE_NOISE = 0.02  # rad
_USUAL_ANGULAR_ACCELERATION = 2.0  # rad/s²
_MAX_SPEED_CHANGE = 3.0  # m/s, on average over a long gap
_MAX_SPEED = 30.0  # m/s
_MAX_PREDICTION = 0.5  # s for which a velocity is carried on across a gap
_MAX_TURN_PREDICTION = 0.15  # s, likewise for body rates
_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])


@dataclass(frozen=True)
class Jump:
    """A step in a source's poses that its motion doesn't explain."""

    stamp: float
    distance: float  # m
    angle: float  # rad
    gap: float  # s without a pose, over which the motion had to be guessed


class JumpRemover:
    """After a jump, moves the source's frame so that the path carries on where it was."""

    def __init__(self, distance: float = 0.25, stamp_error: float = 0.05) -> None:
        """A jump is over ``distance`` metres, even if the stamp is ``stamp_error`` seconds off."""
        self.last: State | None = None  # what the next state is compared with
        self._distance, self._stamp_error = distance, stamp_error
        self._turn: Array | None = None  # with the shift, from the source's frame to the first one
        self._shift = np.zeros(3)

    @property
    def is_placed(self) -> bool:
        """Whether the source's frame has been moved."""
        return self._turn is not None

    def add(self, raw: State, reckoned: State | None = None) -> tuple[State, Jump | None]:
        """The state in the source's first frame, and the jump that came just before it.

        ``reckoned`` is where the IMU has the vehicle at about that time. Without it, the motion
        since the last state is guessed.
        """
        last, state, jump = reckoned or self.last, self.moved(raw), None
        if last is not None and (reckoned or raw.stamp > last.stamp):
            jump = self._jump(last, state)
        if last is not None and jump is not None:
            expected = _predicted(last, raw.stamp)
            orientation = expected.orientation if reckoned else _guess(expected, state, jump)
            self.place(raw, expected.position, orientation)
            state = replace(expected, orientation=orientation)
        self.last = state
        return state, jump

    def place(self, raw: State, position: Array, orientation: Array) -> None:
        """Moves the source's frame so that ``raw`` comes out at this pose."""
        turn = quaternion_product(orientation, raw.orientation * _CONJUGATE)
        self._turn = turn / norm(turn)
        self._shift = position - rotation_matrix(self._turn) @ raw.position

    def moved(self, raw: State) -> State:
        """A state of the source, in the frame as it now stands."""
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

    def _jump(self, last: State, state: State) -> Jump | None:
        span = state.stamp - last.stamp
        reach = self._distance + min(_ACCELERATION * span, _MAX_SPEED_CHANGE) * span
        if not last.velocity.any():  # a source's first velocity may be unknown
            reach += min(norm(state.velocity), _MAX_SPEED) * span
        moved = self._unexplained(state.position - last.position, last.velocity, span)
        turn = turn_between(last.orientation, state.orientation)
        turned = self._unexplained(turn, last.rates_body, span)
        if moved <= reach and turned <= _ATTITUDE_JUMP + _ANGULAR_ACCELERATION * span**2:
            return None
        expected = _predicted(last, state.stamp)
        angle = norm(turn_between(expected.orientation, state.orientation))
        return Jump(state.stamp, norm(state.position - expected.position), angle, span)

    def _unexplained(self, change: Array, rate: Array, span: float) -> float:
        """Less of a change than the stamps imply is a small step of the clock, and no jump."""
        time, error = change.dot(rate) / (rate.dot(rate) + 1e-9), self._stamp_error
        return norm(change - rate * min(max(time, min(span - error, 0.0)), span + error))


def with_heading(orientation: Array, of: Array) -> Array:
    """``orientation``, turned about the vertical to come as near as it can to another."""
    w, _, _, z = quaternion_product(of, orientation * _CONJUGATE).tolist()
    return quaternion_product(quaternion_from_euler(yaw=2 * math.atan2(z, w)), orientation)


def _guess(expected: State, state: State, jump: Jump) -> Array:
    """The attitude after a jump. The source's own is kept as far as it can be believed."""
    if jump.angle < _ATTITUDE_NOISE + _USUAL_ANGULAR_ACCELERATION * jump.gap**2:
        return state.orientation
    is_level = expected.rotation[2].dot(state.rotation[2]) > math.cos(_ATTITUDE_JUMP)
    level = with_heading(state.orientation, expected.orientation)
    return level if is_level else expected.orientation


def _predicted(last: State, stamp: float) -> State:
    span = stamp - last.stamp
    step = quaternion_from_rotation_vector(last.rates_body * min(span, _MAX_TURN_PREDICTION))
    return replace(
        last,
        stamp=stamp,
        position=last.position + last.velocity * min(span, _MAX_PREDICTION),
        orientation=quaternion_product(last.orientation, step),
    )
