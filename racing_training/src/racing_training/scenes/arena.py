"""Views of a random track in the embedded simulator."""

from __future__ import annotations

import math
from dataclasses import replace

import cv2
import numpy as np

from racing_common.camera import Camera, Mount
from racing_common.geometry import UP, Array, quaternion_from_euler, quaternion_product
from racing_common.signals import State
from racing_common.track import Gate
from racing_sim.effects import Effects
from racing_sim.imaging import SimulatedCamera
from racing_sim.layouts import random_track
from racing_training.data.dataset import GateLabel, label_gate
from racing_training.scenes.canvas import outline
from racing_training.scenes.optics import HEIGHT, WIDTH, develop, random_camera
from racing_training.scenes.paint import Painter

_LOOKS = (1_000_000, 2**31)  # seeds of the scenery, clear of those that races use
_FRAME_WIDTHS = (0.04, 0.72)  # m, in half of the arenas
_MAX_HEIGHT = 9.0  # m
_BODY_RATE = 2.5  # rad/s about each axis, as one sigma
_FRONT_GAP = 0.3  # m by which a frame must be nearer than a point to hide it


class Arena:
    """One environment under ideal conditions. Close it after use.

    Held-out images come from it, so the order in which it draws random numbers must not change.
    """

    _EFFECTS = Effects()

    def __init__(self, painter: Painter) -> None:
        self._painter, rng = painter, painter.rng
        track = random_track(rng, int(rng.integers(5, 10)))
        width = rng.uniform(*_FRAME_WIDTHS) if painter.chance(0.5) else track.gates[0].frame_width
        gates = [replace(gate, frame_width=width) for gate in track.gates]
        rise = gates[0].size[1] + 2 * width + rng.uniform(0, 1)
        self._gates = (*gates, replace(gates[0], position=gates[0].position + rise * UP))
        self.camera = self._choose_lens()
        world, look = replace(track, gates=self._gates), int(rng.integers(*_LOOKS))
        self._renderer = SimulatedCamera(world, self.camera, Mount(), self._EFFECTS, look, False)

    def view(self) -> tuple[Array, tuple[GateLabel, ...]]:
        """An RGB image and its labels."""
        state = self._viewpoint()
        image = self._renderer.image(state)
        if self._painter.chance(0.25):
            image = develop(image, self._painter)
        elif self._painter.chance(0.25):
            image = cv2.cvtColor(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)
        pose = state.position, state.rotation @ Mount().body_from_optical
        labels = [
            label_gate(gate.corners(), *pose, self._hidden_share(gate, state.position))
            for gate in self._gates
            if self.camera.contains(
                self.camera.project((outline(gate.corners()) - pose[0]) @ pose[1])
            ).any()
        ]
        return image, tuple(labels)

    def close(self) -> None:
        """Frees the renderer."""
        self._renderer.close()

    def _choose_lens(self) -> Camera:
        return Camera.pinhole(WIDTH, HEIGHT, round(self._painter.rng.uniform(85, 110)))

    def _viewpoint(self) -> State:
        painter, rng = self._painter, self._painter.rng
        gate = self._gates[rng.integers(len(self._gates))]
        heading = gate.yaw + rng.normal(0, 0.6) + math.pi * rng.integers(2)
        direction = np.array([math.cos(heading), math.sin(heading), rng.normal(0, 0.2)])
        position = gate.position - painter.spread(1, 14) * direction
        position[2] = np.clip(position[2], 0.1, _MAX_HEIGHT)
        roll = rng.uniform(-1.5, 1.5) if painter.chance(0.5) else rng.normal(0, 0.2)
        aim = quaternion_from_euler(roll, -math.atan(direction[2]), heading)
        glance = quaternion_from_euler(0, rng.normal(0, 0.3), rng.normal(0, 0.4))
        return State(0.0, position, quaternion_product(aim, glance), np.zeros(3), np.zeros(3))

    def _hidden_share(self, gate: Gate, eye: Array) -> float:
        points = outline(gate.corners())
        hidden = np.zeros(len(points), bool)
        for other in self._gates:
            start, ends = other.to_gate(eye), other.to_gate(points)
            behind = (start[0] * ends[:, 0] < 0) & (np.abs(ends[:, 0]) > _FRONT_GAP)
            if behind.any():
                share = start[0] / (start[0] - ends[behind, :1])
                hidden[behind] |= other.clearance(eye + share * (points[behind] - eye)) == 0
        return float(hidden.mean())


class RealisticArena(Arena):
    """The same with printed gates on stands, clutter, any lens, motion blur and noise."""

    _EFFECTS = Effects(scene=1.0, exposure=0.005, image_noise=2.0)

    def _choose_lens(self) -> Camera:
        return random_camera(self._painter) if self._painter.chance(0.4) else super()._choose_lens()

    def _viewpoint(self) -> State:
        return replace(super()._viewpoint(), rates_body=self._painter.rng.normal(0, _BODY_RATE, 3))
