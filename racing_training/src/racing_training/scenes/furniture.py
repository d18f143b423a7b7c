"""Artwork of rectangles that are not gates: doors, cabinets, windows, pictures and screens."""

from __future__ import annotations

from typing import Sequence, SupportsInt

import cv2
import numpy as np

from racing_common.geometry import Array
from racing_training.scenes.paint import Painter

_WOOD_HUES = (0.03, 0.11)
_MIN_PANEL = 8  # px


class Joiner:
    """Draws furniture, seen from the front, with a painter's random stream and photographs."""

    def __init__(self, painter: Painter) -> None:
        self._painter, self._rng = painter, painter.rng

    def wall(self, side: int) -> Array:
        """A square wall that is filled from left to right with furniture."""
        painter, rng = self._painter, self._rng
        colour = self._off_white() if painter.chance(0.6) else painter.colour()
        art = painter.stains(side, side, colour, painter.spread(2, 10))
        if painter.chance(0.2):
            art = cv2.addWeighted(art, 0.6, painter.photo(side, side), 0.4, 0)
        if painter.chance(0.25):  # tiles or bricks
            ink, pitch = painter.muted(), int(painter.spread(8, 70))
            art[::pitch] = art[:, :: pitch * int(rng.integers(1, 3))] = ink
        art[-int(rng.integers(4, 20)) :] = self._finish()
        left = int(rng.integers(side // 12))
        while left < 0.88 * side:
            width = min(int(side * rng.uniform(0.12, 0.45)), side - left)
            self._furnish(art[:, left : left + width])
            left += width + int(painter.spread(1, side / 8))
        return art

    def piece(self, width: int, height: int) -> Array:
        """The front of a free-standing cabinet, picture or screen."""
        art = np.empty((height, width, 3), np.uint8)
        (self._cabinet if self._painter.chance(0.4) else self._framed)(art)
        return art

    def _furnish(self, strip: Array) -> None:
        """Fills a strip of wall that reaches from the ceiling to the floor."""
        painter, rng = self._painter, self._rng
        side, kind = len(strip), rng.random()
        if kind < 0.25:
            self._door(strip[int(side * rng.uniform(0.1, 0.4)) :])
            return
        if kind < 0.4:
            self._cabinet(strip[int(side * rng.uniform(0.1, 0.5)) :])
            return
        top = int(side * rng.uniform(0.08, 0.35))
        height = int(min(strip.shape[1] * painter.spread(0.6, 1.5), 0.62 * side - top))
        (self._cabinet if kind < 0.55 else self._framed)(strip[top : top + height])
        if painter.chance(0.65):
            self._cabinet(strip[int(side * rng.uniform(0.64, 0.78)) :])

    def _door(self, area: Array) -> None:
        painter, rng = self._painter, self._rng
        finish, bar = self._finish(), max(int(area.shape[1] * rng.uniform(0.04, 0.14)), 2)
        self._veneer(area, finish)
        self._bevel(area)
        leaf = area[bar:, bar:-bar]
        if painter.chance(0.25):  # it stands open
            self._view(leaf, rng.uniform(0.2, 1))
            return
        self._veneer(leaf, finish if painter.chance(0.5) else self._finish())
        self._bevel(leaf)
        glazed_rows = int(rng.integers(4)) if painter.chance(0.4) else 0
        margin = rng.uniform(0.08, 0.25)
        for row, cells in enumerate(self._grid(leaf, rng.integers(1, 5), rng.integers(1, 3))):
            for cell in cells:
                panel = _inset(cell, margin * min(cell.shape[:2]))
                if row < glazed_rows:
                    self._view(panel, rng.uniform(0.3, 1.6))
                self._moulding(panel)
        self._handle(leaf, 0.1, 0.55)

    def _cabinet(self, area: Array) -> None:
        painter, rng = self._painter, self._rng
        finish, pitch = self._finish(), painter.spread(35, 130)
        self._veneer(area, finish)
        self._bevel(area)
        rows, columns = (
            max(round(side / pitch * rng.uniform(0.7, 1.4)), 1) for side in area.shape[:2]
        )
        margin, gap = rng.uniform(0.08, 0.24), painter.spread(1, 6)
        usual, fronts = rng.random(), self._finish() if painter.chance(0.25) else None
        handle = rng.choice([0.08, 0.5, 0.92]), rng.choice([0.12, 0.5, 0.85])
        for cells in self._grid(_inset(area, gap), rows, columns):
            kind = usual if painter.chance(0.7) else rng.random()
            for cell in cells:
                front = _inset(cell, gap)
                panel = _inset(front, margin * min(front.shape[:2]))
                if kind < 0.2:
                    self._shelf(_inset(front, 2), finish)
                    continue
                if fronts is not None:
                    self._veneer(front, fronts)
                self._bevel(front)
                if kind < 0.4:
                    self._shelf(panel, finish)
                elif kind < 0.85:
                    _scale(panel, rng.uniform(0.8, 1.1))
                    self._moulding(panel)
                self._handle(front, *handle)

    def _framed(self, area: Array) -> None:
        """A picture, a mirror, a window, a screen or an appliance's door."""
        painter, rng = self._painter, self._rng
        finish, kind = self._finish(), rng.random()
        self._veneer(area, finish)
        self._bevel(area)
        inside = _inset(area, min(area.shape[:2]) * painter.spread(0.03, 0.2))
        if kind < 0.3:
            if painter.chance(0.5):
                inside[:] = self._off_white()
                inside = _inset(inside, min(inside.shape[:2]) * rng.uniform(0.08, 0.28))
            self._view(inside, 1)
        elif kind < 0.65:
            self._view(inside, rng.uniform(0.3, 2.2))
            for cells in self._grid(inside, rng.integers(1, 4), rng.integers(1, 4)):
                for pane in cells:
                    cv2.rectangle(pane, (0, 0), pane.shape[1::-1], finish, 2 + len(area) // 30)
        elif kind < 0.8:
            self._view(inside, rng.uniform(0.03, 0.3))
        else:
            inside[:] = painter.stains(inside.shape[1], len(inside), self._finish(), 8)
            if painter.chance(0.5):
                painter.lettering(inside[: max(len(inside) // 3, 2)], painter.colour())
        self._bevel(inside)

    def _shelf(self, area: Array, finish: Sequence[float]) -> None:
        """A shaded recess, with things standing in it."""
        painter, rng = self._painter, self._rng
        height, width = area.shape[:2]
        shade = np.linspace(rng.uniform(0.1, 0.5), rng.uniform(0.3, 0.9), height)
        area[:] = shade[:, None, None] * finish
        if painter.chance(0.4):
            self._view(area, rng.uniform(0.2, 0.8))
        for left in rng.integers(0, width, rng.integers(7)).tolist():
            top, right = int(height * rng.uniform(0.2, 0.8)), left + int(rng.integers(2, 14))
            cv2.rectangle(area, (left, top), (right, height), painter.colour(), cv2.FILLED)

    def _view(self, area: Array, gain: float) -> None:
        area[:] = cv2.convertScaleAbs(self._painter.photo(*area.shape[1::-1]), alpha=gain)

    def _veneer(self, area: Array, colour: Sequence[float]) -> None:
        """A colour with an upright grain."""
        grain = self._rng.normal(1, self._painter.spread(0.005, 0.09), (3, 24, 1))
        small = np.clip(grain * colour, 0, 255).astype(np.uint8)
        area[:] = cv2.resize(small, area.shape[1::-1])

    def _moulding(self, area: Array) -> None:
        for _ in range(self._rng.integers(1, 4)):
            self._bevel(area)
            area = _inset(area, self._rng.uniform(2, 7))

    def _bevel(self, area: Array) -> None:
        """Shades the four edges: all dark like a gap, or lit from one side."""
        width, depth = int(self._rng.integers(1, 4)), self._rng.uniform(0.15, 0.7)
        lit = 1 + depth / 2 if self._painter.chance(0.5) else 1 - depth
        gains = np.roll([1 - depth, 1 - depth, lit, lit], self._rng.integers(4))
        for edge, gain in zip(
            (area[:width], area[:, :width], area[-width:], area[:, -width:]), gains
        ):
            _scale(edge, gain)

    def _handle(self, area: Array, across: float, down: float) -> None:
        x, y = int(across * area.shape[1]), int(down * area.shape[0])
        dx, dy = ((0, 0), (5, 0), (0, 6))[self._rng.integers(3)]
        cv2.line(area, (x - dx, y - dy), (x + dx, y + dy), self._painter.muted(), 3, cv2.LINE_AA)

    def _finish(self) -> Sequence[float]:
        """Wood, white, black or any paint."""
        painter, kind = self._painter, self._rng.random()
        if kind < 0.4:
            wood = np.array(painter.vivid(_WOOD_HUES)) * self._rng.uniform(0.4, 0.9)
            return tuple((wood + self._rng.uniform(0, 25)).tolist())
        if kind < 0.65:
            return self._off_white()
        return [self._rng.uniform(5, 50)] * 3 if kind < 0.78 else painter.colour()

    def _off_white(self) -> Sequence[float]:
        return tuple((self._rng.uniform(170, 240) - self._rng.uniform(0, (6, 12, 35))).tolist())

    @staticmethod
    def _grid(area: Array, rows: SupportsInt, columns: SupportsInt) -> list[list[Array]]:
        rows, columns = (
            min(int(count), max(side // _MIN_PANEL, 1))
            for count, side in zip((rows, columns), area.shape)
        )
        return [np.array_split(row, columns, axis=1) for row in np.array_split(area, rows)]


def _inset(area: Array, margin: float) -> Array:
    """The part of ``area`` inside a margin, which shrinks if it would leave too little."""
    step = max(min(round(margin), (min(area.shape[:2]) - 4) // 2), 0)
    return area[step : area.shape[0] - step, step : area.shape[1] - step]


def _scale(area: Array, gain: float) -> None:
    area[:] = cv2.convertScaleAbs(area, alpha=float(gain))
