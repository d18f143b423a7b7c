"""Gates as clubs build them: tilted, on the ground, round, of fabric or of LED tube."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Iterator

import cv2
import numpy as np

from racing_common.geometry import Array, norm
from racing_common.track import Gate
from racing_training.scenes.canvas import Board, Canvas
from racing_training.scenes.hall import Layer
from racing_training.scenes.paint import Painter
from racing_training.scenes.venues import DarkVenue, FurnishedRoom, Venue

_HOOP, _ARCH = (1.0, 1.0), (1.0, 0.0)  # roundings
_LEAST_FACING = 0.3  # the cosine between the line of sight and a tilted gate's normal
_READOUTS = ("{:.1f}V", "{:.0f} mAh", "{:05.2f}", "RSSI {:.0f}", "{:.1f}A", "ALT {:.1f}")


class ClubCourse(Venue):
    """Hoops, arches, ground gates and deep frames, at any tilt, under an on-screen display.

    A hoop's or an arch's label is the rectangle round its opening.
    """

    def _design_gate(self) -> Board:
        painter, design = self._painter, super()._design_gate()
        width, kind = design.gate.size[0], self._rng.random()
        if kind < 0.25:
            gate = replace(design.gate, size=(width, width))
            return replace(design, gate=gate, art=self._without_print(design), rounding=_HOOP)
        if kind < 0.35:
            return replace(design, art=self._without_print(design), rounding=_ARCH, has_sill=False)
        if kind < 0.6:  # fabric over poles, pegged to the ground
            return replace(design, rounding=(self._rng.uniform(0, 0.25), 0.0), has_sill=False)
        return replace(design, depth=painter.spread(0.1, 0.4)) if kind < 0.75 else design

    def _without_print(self, design: Board) -> Array:
        """Blotches of the frame's colour, since a print runs along straight bars."""
        return self._painter.stains(32, 32, design.edge_colour, self._painter.spread(2, 30))

    def _gates(self, canvas: Canvas) -> Iterator[Board]:
        for board in super()._gates(canvas):
            gate = board.gate
            if not board.has_sill:
                gate = replace(gate, position=np.append(gate.position[:2], gate.size[1] / 2))
            elif self._painter.chance(0.6):
                gate = self._tilted(gate, canvas)
            if board.rounding == _HOOP:
                gate = _upright_in_view(gate, canvas)
            yield replace(board, gate=gate)

    def _tilted(self, gate: Gate, canvas: Canvas) -> Gate:
        """Pitched or rolled at random, unless that would show it edge-on."""
        pitch, roll = self._rng.uniform(-1, 1, 2) * (math.pi / 2, math.pi / 4)
        tilted, sight = replace(gate, pitch=pitch, roll=roll), gate.position - canvas.position
        return tilted if abs(tilted.normal @ sight) > _LEAST_FACING * norm(sight) else gate

    def _layers(self, canvas: Canvas, gates: list[Board], with_frames: bool = True) -> list[Layer]:
        """Only upright gates with a bottom bar have a stand."""
        stands = [it.has_sill and it.gate.is_upright for it in gates]
        layers = super()._layers(canvas, [it for it, has in zip(gates, stands) if has], with_frames)
        free = [it for it, has in zip(gates, stands) if with_frames and not has]
        return layers + [(self._range(canvas, board), board) for board in free]

    def _develop(self, image: Array) -> Array:
        image = super()._develop(image)
        if self._painter.chance(0.4):
            draw_overlay(image, self._painter)
        return image


class NightCourse(ClubCourse, DarkVenue):
    """The same shapes in LED tube."""


class DimRoom(FurnishedRoom):
    """Thin frames in a dim room that is full of furniture and poles."""

    def _design_gate(self) -> Board:
        design = super()._design_gate()
        bar = design.gate.size[0] * self._painter.spread(0.025, 0.07)
        art = self._painter.stains(32, 32, design.edge_colour, self._painter.spread(2, 16))
        return Board(replace(design.gate, frame_width=bar), bar, art, design.edge_colour)

    def _gates(self, canvas: Canvas) -> Iterator[Board]:
        return Venue._gates(self, canvas)

    def _scaffolds(self, canvas: Canvas) -> list[Layer]:
        return [self._scaffold(canvas) for _ in range(self._rng.integers(2, 6))]

    def _develop(self, image: Array) -> Array:
        return super()._develop(cv2.convertScaleAbs(image, alpha=self._painter.spread(0.3, 0.7)))


def draw_overlay(image: Array, painter: Painter) -> None:
    """Adds a flight controller's on-screen display: readouts, a cross and a horizon."""
    rng, (height, width) = painter.rng, image.shape[:2]
    marks = [
        (text.format(rng.uniform(0, 99)), rng.uniform(0, 0.8), rng.choice([0.07, 0.15, 0.88, 0.96]))
        for text in rng.choice(_READOUTS, rng.integers(2, 6))
    ]
    if painter.chance(0.6):
        slope, level = rng.normal(0, 0.3), rng.normal(0.5, 0.1)
        marks += [("-", 0.49 + x, level + slope * x) for x in np.linspace(-0.2, 0.2, 9)]
        marks += [("-", x, y) for x in (0.25, 0.73) for y in np.linspace(0.3, 0.7, 7)]
        marks.append(("+", 0.49, 0.51))
    scale = rng.uniform(0.7, 1.1)
    for ink, weight in ((0, 0, 0), 2), ((255, 255, 255), 1):
        for text, x, y in marks:
            origin = int(x * width), int(y * height)
            cv2.putText(image, text, origin, cv2.FONT_HERSHEY_PLAIN, scale, ink, weight)


def _upright_in_view(hoop: Gate, canvas: Canvas) -> Gate:
    """Rolled so that its top is towards the image's, as a hoop's own roll can't be seen."""
    _, y, z = -canvas.rotation[:, 1] @ hoop.rotation
    return replace(hoop, roll=hoop.roll + math.atan2(-y, z))
