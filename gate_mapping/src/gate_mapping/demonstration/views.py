"""Where the camera looked, which tells a gate from a run of bad measurements."""

from __future__ import annotations

import math
from typing import Collection

import numpy as np

from racing_common.camera import Mount
from racing_common.geometry import Array
from racing_common.signals import State
from racing_common.track import Gate

_RANGES = (1.5, 4.5)  # widths of a gate, between which it is hard to miss
_OFF_AXIS = math.radians(25)  # which any lens takes in
_TURNED = math.radians(70)
_MIN_VIEWS = 8
_MIN_SHARE = 0.2


class Views:
    """The camera's place and axis for every image."""

    def __init__(self, mount: Mount) -> None:
        self._axis_body = mount.body_from_optical[:, 2]
        self._rows: list[Array] = []

    def add(self, state: State) -> None:
        """Takes the state in which an image was taken."""
        self._rows.append(
            np.hstack([state.stamp, state.position, state.rotation @ self._axis_body])
        )

    def refute(self, gate: Gate, sightings: Collection[float]) -> bool:
        """Whether the camera looked right at a gate from close by, and hardly ever saw it."""
        rows = np.reshape(self._rows, (-1, 7))
        sights = gate.position - rows[:, 1:4]
        ranges = np.linalg.norm(sights, axis=1)
        near, far = max(gate.size) * np.array(_RANGES)
        is_plain = (near < ranges) & (ranges < far)
        is_plain &= (sights * rows[:, 4:]).sum(axis=1) > math.cos(_OFF_AXIS) * ranges
        is_plain &= np.abs(sights @ gate.normal) > math.cos(_TURNED) * ranges
        was_seen = np.isin(rows[is_plain, 0], list(sightings))
        return len(was_seen) >= _MIN_VIEWS and bool(was_seen.mean() < _MIN_SHARE)
