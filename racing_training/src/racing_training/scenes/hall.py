"""A random hall with its own lens and kinds of gate, composed anew for every view."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Iterator, Sequence, Tuple, Union

import numpy as np

from racing_common.camera import Mount
from racing_common.geometry import UP, Array, norm, quaternion_from_euler, rotation_matrix
from racing_common.track import Gate
from racing_training.data.dataset import GateLabel, label_gate
from racing_training.scenes.canvas import Board, Canvas, pixel_rays
from racing_training.scenes.optics import develop, random_camera
from racing_training.scenes.paint import Painter

_SURFACE_SIDE, _PRINT_SIDE = 384, 160  # px
_GATE_COUNT_ODDS = (0.12, 0.33, 0.23, 0.17, 0.1, 0.05)  # of 0, 1, 2… gates in a view
_MAX_OBLIQUITY = math.radians(76)
_ORANGE = (0.01, 0.11)  # hues; the commonest paint on real gates


@dataclass(frozen=True, eq=False)
class _Rods:
    ends: Array  # (n, 2, 3) m
    width: float  # m
    colour: Sequence[float]


Layer = Tuple[float, Union[Board, _Rods]]  # something to draw, after its range in metres


class Hall:
    """One environment.

    The held-out images are made of halls, so the order in which this class draws random numbers
    must not change. New kinds of image go into subclasses.
    """

    def __init__(self, painter: Painter) -> None:
        self._painter, self._rng = painter, painter.rng
        self.camera = random_camera(painter)
        self._rays = pixel_rays(self.camera)
        self._surfaces = self._paint_surfaces()
        self._designs = [self._design_gate() for _ in range(5)]
        self._posters = [painter.poster(64, 64) for _ in range(8)]

    def view(self) -> tuple[Array, tuple[GateLabel, ...]]:
        """An RGB image and its labels."""
        canvas = self._backdrop()
        gates = list(self._gates(canvas))
        layers = self._layers(canvas, gates)
        aliased = self._painter.chance(0.08)
        self._draw(canvas, layers, aliased)
        if not aliased:
            canvas.image = self._develop(canvas.image)
        return canvas.image, self._labels(canvas, gates)

    def _paint_surfaces(self) -> Array:
        posters = self._rng.integers(0, (16, 16, 16, 16, 4, 8))
        return np.vstack([self._painter.surface(_SURFACE_SIDE, count) for count in posters])

    def _layers(self, canvas: Canvas, gates: list[Board], with_frames: bool = True) -> list[Layer]:
        """The gates, their stands and the clutter around them."""
        boards = [*(gates if with_frames else ()), *self._signs(canvas)]
        layers: list[Layer] = [(self._range(canvas, board), board) for board in boards]
        layers += [(self._range(canvas, board) + 0.01, self._stand(board.gate)) for board in gates]
        return layers + self._scaffolds(canvas)

    @staticmethod
    def _draw(canvas: Canvas, layers: Sequence[Layer], aliased: bool = False) -> None:
        for _, thing in sorted(layers, key=lambda layer: -layer[0]):
            if isinstance(thing, Board):
                canvas.draw_board(thing, aliased and thing.gate.frame_width > 0.1)
            elif len(thing.ends):
                canvas.draw_rods(thing.ends, thing.width, thing.colour)

    def _develop(self, image: Array) -> Array:
        return develop(image, self._painter)

    @staticmethod
    def _labels(canvas: Canvas, gates: Sequence[Board]) -> tuple[GateLabel, ...]:
        pose = canvas.position, canvas.rotation
        return tuple(label_gate(it.gate.corners(), *pose, canvas.hidden_share(it)) for it in gates)

    def _design_gate(self) -> Board:
        """A thin tube, a plain frame or a wide printed panel, at the origin."""
        painter, rng = self._painter, self._rng
        width = rng.uniform(1.0, 2.0)
        height = width * (painter.spread(0.7, 1.4) if painter.chance(0.2) else 1.0)
        kind = rng.random()
        if kind < 0.35:
            bar = width * painter.spread(0.022, 0.07)
            depth, printed = bar * rng.uniform(0.6, 1), False
        elif kind < 0.6:
            bar = width * rng.uniform(0.07, 0.15)
            depth, printed = painter.spread(0.02, 0.16), painter.chance(0.4)
        else:
            bar = width * rng.uniform(0.14, 0.48)
            depth, printed = painter.spread(0.01, 0.12), painter.chance(0.9)
        if painter.chance(0.45 if kind < 0.35 else 0.12):
            paint = painter.vivid(_ORANGE)
        else:
            paint = painter.muted() if painter.chance(0.3 if printed else 0.12) else painter.vivid()
        band = max(3, round(_PRINT_SIDE * bar / (width + 2 * bar)))
        art = painter.gate_print(_PRINT_SIDE, band, paint, printed)
        edge = np.clip(np.array(paint) * rng.uniform(0.5, 1.15), 0, 255).tolist()
        sag = rng.uniform(-0.03, 0.03) * min(1, 8 * bar) if painter.chance(0.25) else 0.0
        return Board(Gate(np.zeros(3), 0.0, (width, height), bar), depth, art, edge, sag=sag)

    def _backdrop(self) -> Canvas:
        painter, rng = self._painter, self._rng
        roll = rng.uniform(-1.6, 1.6) if painter.chance(0.35) else rng.normal(0, 0.2)
        attitude = quaternion_from_euler(roll, rng.normal(0, 0.25), rng.uniform(-math.pi, math.pi))
        rotation = rotation_matrix(attitude) @ Mount().body_from_optical
        canvas = Canvas(self.camera, self._rays, rng.uniform(0.6, 3) * UP, rotation)
        if painter.chance(0.3):
            canvas.image = painter.photo(self.camera.width, self.camera.height)
        else:
            low = np.append(-rng.uniform(4, 18, 2), 0)
            high = rng.uniform((4, 4, 4), (18, 18, 11))
            canvas.draw_room(low, high, self._surfaces)
        return canvas

    def _somewhere(self, canvas: Canvas, distance: float, spread: float = 0.5) -> Array:
        """A point in view, or nearly, at a height that things in a hall have."""
        size = np.array([self.camera.width, self.camera.height])
        rays = self.camera.rays(size * (0.5 + self._rng.uniform(-spread, spread, (6, 2))))
        points: Array = canvas.position + distance * rays @ canvas.rotation.T
        return np.array(points[np.argmin(np.maximum(np.abs(points[:, 2] - 2.2), 1.6))])

    def _gates(self, canvas: Canvas) -> Iterator[Board]:
        painter, rng = self._painter, self._rng
        design = self._designs[rng.integers(len(self._designs))]
        placed: list[Gate] = []
        for _ in range(rng.choice(len(_GATE_COUNT_ODDS), p=_GATE_COUNT_ODDS)):
            if painter.chance(0.15):
                design = self._designs[rng.integers(len(self._designs))]
            gate = self._place(canvas, design.gate, placed[-1] if placed else None)
            if all(norm(gate.position - other.position) > other.size[1] for other in placed):
                placed.append(gate)
                yield replace(design, gate=gate)

    def _place(self, canvas: Canvas, design: Gate, previous: Gate | None) -> Gate:
        painter, rng = self._painter, self._rng
        if previous is not None and painter.chance(0.1):  # stacked
            rise = (previous.size[1] + design.size[1]) / 2 + design.frame_width * rng.uniform(1, 3)
            return replace(design, position=previous.position + rise * UP, yaw=previous.yaw)
        if previous is not None and painter.chance(0.3):  # seen through the last one
            sight = previous.position + rng.normal(0, 0.4, 3) - canvas.position
            position = canvas.position + sight * (1 + rng.uniform(2, 9) / norm(sight))
        else:
            widths = painter.spread(0.85, 7) if previous is None else painter.spread(2, 13)
            position = self._somewhere(
                canvas, widths * design.size[0], min(0.2 + widths / 12, 0.48)
            )
        x, y, _ = position - canvas.position
        turn = rng.normal(0, 0.35) if painter.chance(0.3) else rng.uniform(-1, 1) * _MAX_OBLIQUITY
        return replace(design, position=position, yaw=math.atan2(y, x) + turn)

    def _signs(self, canvas: Canvas) -> Iterator[Board]:
        """Boards, boxes and pillars, of which some stand before gates."""
        painter, rng = self._painter, self._rng
        for _ in range(rng.integers(4)):
            size = painter.spread(0.15, 2), painter.spread(0.4, 2.5)
            gate = Gate(self._somewhere(canvas, rng.uniform(3, 16)), rng.uniform(0, 7), size, 0.0)
            art = self._posters[rng.integers(len(self._posters))]
            yield Board(gate, painter.spread(0.02, 0.6), art, painter.muted(), solid=True)

    def _stand(self, gate: Gate) -> _Rods:
        """A pole, two legs, two wires or nothing."""
        rng = self._rng
        y, z = (side / 2 + gate.frame_width for side in gate.size)
        posts = ([0.0], [0.0], [-y + 0.03, y - 0.03], [-y + 0.03, y - 0.03], [])[rng.integers(5)]
        top, floor = -z, min(-gate.position[2], -z - 0.1)
        if self._painter.chance(0.08):
            top, floor = z, z + 4
        ends: list[list[tuple[float, ...]]] = [[(0, at, top), (0, at, floor)] for at in posts]
        ends += [[(0, at, floor), (*(rng.normal((0, at), 0.35)), floor)] for at in posts * 3]
        points = gate.from_gate(np.array(ends).reshape(-1, 2, 3))
        return _Rods(points, rng.uniform(0.02, 0.06), self._painter.colour())

    def _scaffolds(self, canvas: Canvas) -> list[Layer]:
        return [self._scaffold(canvas) for _ in range(self._rng.integers(6))]

    def _scaffold(self, canvas: Canvas) -> Layer:
        """A truss, a ladder, a table's three sides or loose poles, and its distance."""
        painter, rng = self._painter, self._rng
        distance, kind = painter.spread(4, 18), rng.random()
        step = rng.uniform(0.3, 0.9)
        if kind < 0.55:
            count = int(rng.integers(5, 16))
            along = (np.arange(count + 1) - count / 2) * step
            zigzag = np.column_stack([along, np.resize([0, step], count + 1)])
            rungs = np.stack([zigzag * (1, 0), zigzag * (1, 0) + (0, step)], axis=1)
            web = np.stack([zigzag[:-1], zigzag[1:]], axis=1) if kind < 0.42 else rungs
            flat = np.concatenate([web, rungs[[0, -1]].swapaxes(0, 1)])
            flat = flat[..., ::-1] if painter.chance(0.4) else flat
        elif kind < 0.7:
            y, z = rng.uniform(0.4, 1.5, 2)
            flat = np.array([[(-y, -2 * z), (-y, z)], [(-y, z), (y, z)], [(y, z), (y, -2 * z)]])
        else:
            flat = rng.normal(0, 2, (rng.integers(1, 5), 1, 2)) + rng.normal(0, 2, (1, 2, 2))
        plane = Gate(self._somewhere(canvas, distance), rng.uniform(0, 7), (1, 1))
        points = plane.from_gate(np.insert(flat, 0, 0, axis=2))
        return distance, _Rods(points, painter.spread(0.02, 0.1), painter.colour())

    @staticmethod
    def _range(canvas: Canvas, board: Board) -> float:
        return norm(board.gate.position - canvas.position)
