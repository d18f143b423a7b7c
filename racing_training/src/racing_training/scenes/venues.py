"""Environments like those of real photographs: panoramas, furnished rooms and dark LED tracks."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Iterator

import cv2
import numpy as np

from racing_common.camera import Mount
from racing_common.geometry import UP, Array, norm, quaternion_from_euler, rotation_matrix
from racing_common.track import Gate
from racing_training.data.dataset import GateLabel
from racing_training.scenes.canvas import Board, Canvas
from racing_training.scenes.furniture import Joiner
from racing_training.scenes.hall import Hall, Layer
from racing_training.scenes.optics import bloom, develop, motion_blur
from racing_training.scenes.paint import Painter
from racing_training.scenes.panoramas import exposed, view_of

_WALL_SIDE, _PIECE_SIDE = 512, 128  # px
_EDGE_ON = (math.radians(62), math.radians(82))  # between the sight line and a gate's normal
_LONG_BLUR = (6, 18)  # px
_SMALLEST_OPENING = 11  # px


class Venue(Hall):
    """A hall or a panorama, with unevenly lit gates in the poses that are hardest to detect."""

    _PANORAMA_SHARE = 0.6

    def __init__(self, painter: Painter) -> None:
        self._joiner, self._panorama = Joiner(painter), None
        if painter.panoramas and painter.chance(self._PANORAMA_SHARE):
            chosen = painter.panoramas[painter.rng.integers(len(painter.panoramas))]
            self._panorama = exposed(chosen, painter.spread(0.25, 2))
        super().__init__(painter)
        self._pieces = [self._joiner.piece(_PIECE_SIDE, _PIECE_SIDE) for _ in range(8)]

    def _paint_surfaces(self) -> Array:
        return super()._paint_surfaces() if self._panorama is None else np.empty(0)

    def _design_gate(self) -> Board:
        design = super()._design_gate()
        light = self._painter.spread(0.45, 1.1) * np.exp(self._rng.normal(0, 0.2, (3, 3, 1)))
        shade = cv2.resize((light * np.ones(3)).astype(np.float32), design.art.shape[1::-1])
        art = np.minimum(design.art * shade, 255).astype(np.uint8)
        return replace(
            design,
            art=art,
            edge_colour=(design.edge_colour * light.min(axis=(0, 1))).clip(0, 255).tolist(),
        )

    def _backdrop(self) -> Canvas:
        if self._panorama is None:
            return super()._backdrop()
        canvas = self._level_canvas()
        canvas.image = view_of(self._panorama, self._rays, canvas.rotation)
        return canvas

    def _level_canvas(self) -> Canvas:
        """An empty view from a camera that is mostly near upright."""
        rng = self._rng
        roll = rng.normal(0, 0.7 if self._painter.chance(0.25) else 0.1)
        attitude = quaternion_from_euler(roll, rng.normal(0, 0.15), rng.uniform(-math.pi, math.pi))
        rotation = rotation_matrix(attitude) @ Mount().body_from_optical
        return Canvas(self.camera, self._rays, rng.uniform(0.8, 2.2) * UP, rotation)

    def _place(self, canvas: Canvas, design: Gate, previous: Gate | None) -> Gate:
        painter, rng = self._painter, self._rng
        gate, turn = super()._place(canvas, design, previous), rng.normal(0, 0.5)
        if previous is None and painter.chance(0.2):  # near, and cut by the image's edge
            distance = painter.spread(0.7, 2.5) * design.size[0]
            position = self._somewhere(canvas, distance, 0.48)
        elif previous is not None and painter.chance(0.2):  # far, and seen through the last one
            sight = previous.position + rng.normal(0, 0.3, 3) - canvas.position
            position = canvas.position + sight * (1 + rng.uniform(4, 12) / norm(sight))
        elif painter.chance(0.12):
            position, turn = gate.position, rng.uniform(*_EDGE_ON) * rng.choice([-1, 1])
        else:
            return gate
        x, y, _ = position - canvas.position
        return replace(gate, position=position, yaw=math.atan2(y, x) + turn)

    def _signs(self, canvas: Canvas) -> Iterator[Board]:
        """Cabinets, pictures and screens, about as large as gates."""
        painter, rng = self._painter, self._rng
        for _ in range(rng.integers(3)):
            width = painter.spread(0.5, 2)
            position = self._somewhere(canvas, width * painter.spread(1.8, 10))
            x, y, _ = position - canvas.position
            size = width, width * painter.spread(0.6, 1.6)
            gate = Gate(position, math.atan2(y, x) + rng.normal(0, 0.5), size, 0.0)
            art = self._pieces[rng.integers(len(self._pieces))]
            yield Board(gate, painter.spread(0.02, 0.5), art, painter.muted(), solid=True)

    def _scaffolds(self, canvas: Canvas) -> list[Layer]:
        return [self._scaffold(canvas) for _ in range(self._rng.integers(3))]

    def _develop(self, image: Array) -> Array:
        if self._painter.chance(0.1):
            angle = self._rng.normal(0, 0.6)
            image = motion_blur(image, self._painter.spread(*_LONG_BLUR), angle)
        return develop(image, self._painter)


class FurnishedRoom(Venue):
    """A small room lined with doors, cabinets, windows and pictures, and often without a gate."""

    _PANORAMA_SHARE = 0.0

    def _paint_surfaces(self) -> Array:
        walls = [self._joiner.wall(_WALL_SIDE) for _ in range(4)]
        return np.vstack([*walls, *(self._painter.surface(_WALL_SIDE, 1) for _ in range(2))])

    def _backdrop(self) -> Canvas:
        canvas = self._level_canvas()
        low = np.append(-self._rng.uniform(0.9, 3, 2), 0)
        canvas.draw_room(low, self._rng.uniform((0.9, 0.9, 2.6), (3, 3, 4)), self._surfaces)
        return canvas

    def _gates(self, canvas: Canvas) -> Iterator[Board]:
        return super()._gates(canvas) if self._painter.chance(0.55) else iter(())

    def _scaffolds(self, canvas: Canvas) -> list[Layer]:
        return [self._scaffold(canvas)] if self._painter.chance(0.3) else []


class DarkVenue(Venue):
    """Frames of LED strip in a dark place, with lamps among them."""

    def _design_gate(self) -> Board:
        painter, rng = self._painter, self._rng
        width = rng.uniform(0.9, 1.8)
        size = width, width * painter.spread(0.7, 1.4)
        bar = width * painter.spread(0.025, 0.14)
        colour = np.clip(np.array(painter.vivid()) + rng.uniform(60, 300), 0, 255)
        light = rng.uniform(0.75 if painter.chance(0.7) else 0.35, 1.2, (4, 4, 1))
        art = cv2.resize(np.minimum(light * colour, 255).astype(np.uint8), (_PIECE_SIDE,) * 2)
        if painter.chance(0.3):  # single diodes show
            pitch = int(rng.integers(4, 10))
            art[pitch::pitch] //= 3
            art[:, pitch::pitch] //= 3
        if painter.chance(0.3):  # the strips stop short of the corners
            gap = int(rng.integers(3, 10))
            for rows in (slice(gap), slice(-gap, None)):
                art[rows, :gap] = art[rows, -gap:] = 20
        edge = (colour * rng.uniform(0.3, 1)).tolist()
        return Board(Gate(np.zeros(3), 0.0, size, bar), bar * rng.uniform(0.2, 1), art, edge)

    def view(self) -> tuple[Array, tuple[GateLabel, ...]]:
        """An RGB image and its labels."""
        painter, rng = self._painter, self._rng
        canvas = self._backdrop()
        gates = list(self._gates(canvas))
        self._draw(canvas, self._layers(canvas, gates, with_frames=False))
        curve = np.linspace(0, 1, 256) ** painter.spread(1, 4) * painter.spread(25, 230)
        canvas.image = cv2.LUT(canvas.image, (curve + rng.uniform(0, 25)).astype(np.uint8))
        for _ in range(rng.integers(3)):  # lamps and tubes
            ends = self._somewhere(canvas, 8) + rng.normal(0, painter.spread(0.03, 1), (1, 2, 3))
            canvas.draw_rods(ends, painter.spread(0.04, 0.3), (255, 255, 255))
        self._draw(canvas, [(self._range(canvas, board), board) for board in gates])
        image = bloom(canvas.image, painter.spread(1, 6), painter.spread(0.3, 3))
        if painter.chance(0.5):
            image = cv2.cvtColor(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)
        canvas.image = self._develop(image)
        return canvas.image, self._labels(canvas, gates)


class Course(Venue):
    """A view along a row of like gates, in which the near frames partly hide the far ones."""

    def __init__(self, painter: Painter) -> None:
        super().__init__(painter)
        self._designs.sort(key=lambda design: -design.gate.frame_width / design.gate.size[0])

    def _gates(self, canvas: Canvas) -> Iterator[Board]:
        painter, rng = self._painter, self._rng
        design = self._designs[rng.integers(3)]  # one of those with the widest frames
        width, focal = design.gate.size[0], self.camera.focal[0]
        distance = width * focal / painter.spread(45, 170)
        nearest = self._somewhere(canvas, distance, 0.3)
        sight, position = nearest - canvas.position, nearest
        for _ in range(rng.integers(2, 5)):
            x, y, _ = position - canvas.position
            gate = replace(
                design.gate, position=position, yaw=math.atan2(y, x) + rng.normal(0, 0.45)
            )
            yield replace(design, gate=gate)
            distance += width * painter.spread(2, 8)
            if width * focal / distance < _SMALLEST_OPENING:
                return
            direction = sight + width * rng.normal(0, (0.75, 0.75, 0.2))
            position = canvas.position + distance * direction / norm(direction)

    def _layers(self, canvas: Canvas, gates: list[Board], with_frames: bool = True) -> list[Layer]:
        """Some gates have a dark curtain close behind them, which fills their opening."""
        layers = super()._layers(canvas, gates, with_frames)
        for board in gates[1:]:
            if self._painter.chance(0.25):
                sight = board.gate.position - canvas.position
                side = (board.gate.size[0] + 2 * board.gate.frame_width) * self._rng.uniform(1, 1.8)
                place = board.gate.position + sight / norm(sight)
                colour = (self._rng.uniform(0.1, 0.5) * np.array(self._painter.muted())).tolist()
                art = self._painter.stains(16, 16, colour, 6)
                curtain = Board(
                    Gate(place, board.gate.yaw, (side, side), 0.0), 0.02, art, colour, True
                )
                layers.append((self._range(canvas, curtain), curtain))
        return layers
