"""Labels images from odometry, while the drone is carried around one gate of known pose."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from racing_common.anchor import Anchor
from racing_common.camera import Camera, Mount
from racing_common.geometry import norm, yaw_of
from racing_common.signals import State
from racing_common.track import Gate
from racing_training.data.dataset import GateLabel, label_gate

_MIN_STEP = 0.03  # m, or
_MIN_TURN = math.radians(1.5)  # between two images that are both worth keeping
_GRID = np.linspace(-0.5, 0.5, 9)  # over a gate, to see whether any of it shows


class Labeller:
    """``gate`` is in the level frame of the drone at ``start``: x ahead, y left and z up."""

    def __init__(self, gate: Gate, start: State, mount: Mount) -> None:
        anchor = Anchor(yaw_of(start.orientation), start.position)
        self._gate = replace(gate, position=anchor.points(gate.position), yaw=gate.yaw + anchor.yaw)
        width, height = (side + 2 * gate.frame_width for side in gate.size)
        points = [(0, y * width, z * height) for y in _GRID for z in _GRID]
        self._points = self._gate.from_gate(np.array(points))
        self._mount = mount
        self._last: State | None = None

    def is_new_view(self, state: State) -> bool:
        """Whether the drone has moved since this last said so."""
        if self._last is not None:
            near = norm(state.position - self._last.position) < _MIN_STEP
            if near and abs(state.orientation @ self._last.orientation) > math.cos(_MIN_TURN / 2):
                return False
        self._last = state
        return True

    def labels(self, state: State, camera: Camera) -> tuple[GateLabel, ...]:
        """The gate as the camera saw it in ``state``, unless it was out of view."""
        position = state.position + state.rotation @ self._mount.position
        rotation = state.rotation @ self._mount.body_from_optical
        if not camera.contains(camera.project((self._points - position) @ rotation)).any():
            return ()
        return (label_gate(self._gate.corners(), position, rotation),)
