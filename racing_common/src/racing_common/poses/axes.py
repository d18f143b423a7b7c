"""The axis conventions of pose sources, and their conversion to ROS's."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import Array, quaternion_product
from racing_common.signals import State

_DIRECTIONS = dict(zip("flubrd", np.vstack([np.eye(3), -np.eye(3)])))
_ALIASES = {"enu": "flu", "nwu": "flu", "ned": "frd", "optical": "rdf"}
_Z_DOWN = re.compile(r"(^|[^a-z])(ned|frd)($|[^a-z])")
_Z_UP = re.compile(r"(^|[^a-z])(enu|nwu|flu)($|[^a-z])")


class AxesInDoubt(InputError):
    """Poses contradict the axes that were assumed, and don't show which are right."""


@dataclass(frozen=True)
class PoseAxes:
    """Where x, y and z point, for a source's reference frame and for its body.

    Each is three of the letters f, b, l, r, u and d: forward, back, left, right, up and down.
    """

    reference: str = "flu"
    body: str = "flu"

    @classmethod
    def parse(cls, text: str) -> PoseAxes:
        """Reads 'AXES' or 'REFERENCE/BODY', such as 'ned', 'enu/frd' or 'fur'."""
        names = [_ALIASES.get(name, name) for name in text.strip().lower().split("/")]
        if len(names) > 2 or not all(map(_is_right_handed, names)):
            raise InputError(
                f"odometry axes: {text[:40]!r} is not enu, ned, optical, or the right-handed "
                "directions of x, y and z in the letters f, b, l, r, u, d (such as fur, for y up)"
            )
        return cls(names[0], names[-1])

    @classmethod
    def from_frames(cls, reference_frame: str, body_frame: str) -> PoseAxes | None:
        """The axes that frame names such as 'odom_ned' state; None if they state none."""
        reference, body = _stated(reference_frame), _stated(body_frame)
        if reference is None and body is None:
            return None
        return cls(reference or body or "", body or reference or "")

    def __str__(self) -> str:
        reference = {"flu": "enu", "frd": "ned"}.get(self.reference, self.reference)
        return reference if self.reference == self.body else f"{reference}/{self.body}"

    @cached_property
    def ros_from_reference(self) -> Array:
        """The matrix that turns the source's reference vectors into a frame with z up."""
        return _matrix(self.reference)

    @cached_property
    def ros_from_body(self) -> Array:
        """The matrix that turns the source's body vectors into forward, left and up."""
        return _matrix(self.body)

    @cached_property
    def _turns(self) -> tuple[Array, Array]:
        return _quaternion(self.ros_from_reference), _quaternion(self.ros_from_body.T)

    def to_ros(self, state: State) -> State:
        """A state along these axes, as one along ROS's. North becomes x."""
        if self.reference == self.body == "flu":
            return state
        before, after = self._turns
        return State(
            state.stamp,
            self.ros_from_reference @ state.position,
            quaternion_product(before, quaternion_product(state.orientation, after)),
            self.ros_from_reference @ state.velocity,
            self.ros_from_body @ state.rates_body,
        )


def _stated(frame: str) -> str | None:
    frame = frame.lower()
    return "frd" if _Z_DOWN.search(frame) else "flu" if _Z_UP.search(frame) else None


def _matrix(letters: str) -> Array:
    return np.column_stack([_DIRECTIONS[letter] for letter in letters])


def _is_right_handed(letters: str) -> bool:
    return bool(re.fullmatch("[flubrd]{3}", letters)) and np.linalg.det(_matrix(letters)) > 0.5


def _quaternion(matrix: Array) -> Array:
    """The quaternion q of a rotation matrix, from the largest row of 4 q qᵀ."""
    outer = np.empty((4, 4))
    outer[0, 0] = 1 + np.trace(matrix)
    outer[0, 1:] = outer[1:, 0] = (matrix - matrix.T)[(2, 0, 1), (1, 2, 0)]
    outer[1:, 1:] = matrix + matrix.T + (1 - np.trace(matrix)) * np.eye(3)
    row = outer[outer.diagonal().argmax()]
    quaternion: Array = row / np.linalg.norm(row)
    return quaternion
