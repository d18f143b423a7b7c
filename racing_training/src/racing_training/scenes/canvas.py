"""Draws a room, boards, frames and rods through any lens, by casting each pixel's ray."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Sequence

import cv2
import numpy as np

from racing_common.camera import Camera
from racing_common.geometry import Array
from racing_common.track import Gate

_ROUND = np.linspace(0, 4, 32, endpoint=False)  # places along an outline, counted in sides
_ALONG = np.linspace(0, 1, 9)[:, None]  # places along a rod
_SUBPIXEL_BITS = 4
_EDGE_REACH = 2.0  # px beside a bar, where its background is read
_MIN_CONTRAST = 10  # grey levels
_MIN_FORWARD = 0.05  # the cosine, off the optical axis, of the last point of a rod that is drawn


@dataclass(frozen=True, eq=False)
class Board:
    """A slab with artwork on both faces: a gate's frame, or solid."""

    gate: Gate
    depth: float  # m
    art: Array  # covers the frame and the opening
    edge_colour: Sequence[float]
    solid: bool = False
    sag: float = 0.0  # m by which the middle of each bar bows inwards, as cloth does
    rounding: tuple[float, float] = (0.0, 0.0)  # of the top and bottom corners; 1 makes a circle
    has_sill: bool = True  # the bottom bar


def outline(corners: Array) -> Array:
    """Points all round a quadrilateral."""
    side, share = _ROUND.astype(int), (_ROUND % 1)[:, None]
    points: Array = corners[side] * (1 - share) + corners[(side + 1) % 4] * share
    return points


def pixel_rays(camera: Camera) -> Array:
    """The optical ray of every pixel (h, w, 3)."""
    pixels = np.indices((camera.height, camera.width))[::-1].reshape(2, -1).T
    return camera.rays(pixels).reshape(camera.height, camera.width, 3).astype(np.float32)


class Canvas:
    """One view, painted from far to near. ``rays`` are the camera's `pixel_rays`."""

    def __init__(self, camera: Camera, rays: Array, position: Array, rotation: Array) -> None:
        self.camera, self.position, self.rotation = camera, position, rotation
        self._rays = rays
        self.image: Array = np.zeros(rays.shape, np.uint8)
        self._cover = np.zeros(rays.shape[:2], np.uint8)  # the last board drawn on each pixel
        self._boards: list[Board] = []

    def draw_room(self, low: Array, high: Array, surfaces: Array) -> None:
        """The inside of a box. ``surfaces`` stacks six squares: at -x, +x, -y, +y, -z and +z."""
        side = surfaces.shape[1]
        rays = cv2.split(cv2.transform(self._rays, self.rotation / (high - low)[:, None]))
        start = ((self.position - low) / (high - low)).tolist()
        nearness = [np.maximum(ray / (1 - at), ray / -at) for ray, at in zip(rays, start)]
        nearest = np.maximum(np.maximum(nearness[0], nearness[1]), nearness[2])
        x, y, z = (at + ray / nearest for ray, at in zip(rays, start))
        on_x, on_z = nearness[0] == nearest, nearness[2] == nearest
        across = np.where(on_x, y, x)
        down = np.where(on_z, 4 + 0.99 * y + z, 0.995 - 0.99 * z + np.where(on_x, x, 2 + y))
        self.image = cv2.remap(surfaces, across * (side - 1), down * side, cv2.INTER_LINEAR)

    def draw_rods(self, ends: Array, width: float, colour: Sequence[float]) -> None:
        """Straight rods between pairs of points (n, 2, 3)."""
        points = self._to_optical(ends[:, :1] * (1 - _ALONG) + ends[:, 1:] * _ALONG)
        ranges = np.linalg.norm(points, axis=2)
        pixels = self.camera.project(points).reshape(len(ends), -1, 2)
        ahead = points[..., 2] > _MIN_FORWARD * ranges
        fixed = (np.clip(pixels, -9999, 9999) * 2**_SUBPIXEL_BITS).astype(np.int32)
        widths = np.clip(width * self.camera.focal[0] / ranges.mean(axis=1), 1, 30)
        for index in np.flatnonzero((self.camera.contains(pixels) & ahead).any(axis=1)):
            line, thickness = [fixed[index, ahead[index]]], int(widths[index])
            cv2.polylines(self.image, line, False, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)

    def draw_board(self, board: Board, aliased: bool = False) -> None:
        """A board, with each pixel covered by just the share that it hides, unless ``aliased``."""
        gate = board.gate
        window = self._window(board)
        eye = gate.to_gate(self.position).tolist()
        if window is None or abs(eye[0]) <= board.depth:
            return
        forward, *sideways = cv2.split(
            cv2.transform(self._rays[window], gate.rotation.T @ self.rotation)
        )
        approach = np.maximum(forward * -float(np.sign(eye[0])), 1e-3)
        slopes = [ray / approach for ray in sideways]
        face = [at + slope * (abs(eye[0]) - board.depth / 2) for at, slope in zip(eye[1:], slopes)]
        body, hole, face_body, face_hole = (
            np.prod([_coverage(board, i, face, slopes[i], aliased) for i in range(2)], axis=0)
            if board.has_sill and not any(board.rounding)
            else _shaped_coverage(board, face, slopes)
        )
        alpha = body if board.solid else body - hole
        face_alpha = face_body if board.solid else face_body - face_hole

        target = self.image[window]
        art = self._art(board, face, target.shape)
        edge = np.empty_like(art)
        cv2.rectangle(edge, (0, 0), edge.shape[1::-1], board.edge_colour, cv2.FILLED)
        art = _blend(art, edge, face_alpha + 1e-3, np.maximum(alpha - face_alpha, 0))
        target[:] = _blend(art, target, alpha, 1 - alpha)
        self._boards.append(board)
        self._cover[window][alpha > 0.5] = len(self._boards)

    def hidden_share(self, board: Board) -> float:
        """How much of an opening's outline in the image was painted over by later boards.

        A frame that mostly can't be told from its background counts as hidden too.
        """
        if board not in self._boards:
            return 1.0
        pixels = self.camera.project(self._to_optical(outline(board.gate.corners())))
        columns, rows = pixels[self.camera.contains(pixels)].astype(int).T
        covered = self._cover[rows, columns] > self._boards.index(board) + 1
        if not covered.size:
            return 0.0
        faint = 0.0 if any(board.rounding) else self._faint_share(board.gate)
        return max(float(covered.mean()), faint if faint > 0.5 else 0.0)

    def _faint_share(self, gate: Gate) -> float:
        size = (gate.size[0] + gate.frame_width, gate.size[1] + gate.frame_width)
        inner, middle = (
            self.camera.project(self._to_optical(outline(it.corners())))
            for it in (gate, replace(gate, size=size))
        )
        inwards = inner - middle
        inwards *= 1 + _EDGE_REACH / (np.linalg.norm(inwards, axis=1, keepdims=True) + 1e-6)
        across = np.stack([middle + inwards, middle, middle - inwards]) + 0.5
        across = across[:, self.camera.contains(across).all(axis=0)].astype(int)
        colours = self.image[across[..., 1], across[..., 0]].astype(int)
        contrast = np.abs(colours - colours[1]).max(axis=(0, 2))
        return float((contrast < _MIN_CONTRAST).mean()) if contrast.size else 0.0

    def _to_optical(self, points: Array) -> Array:
        optical: Array = (points - self.position) @ self.rotation
        return optical

    def _window(self, board: Board) -> tuple[slice, slice] | None:
        gate, margin = board.gate, 2 * board.gate.frame_width + board.depth
        rim = replace(gate, size=(gate.size[0] + margin, gate.size[1] + margin))
        pixels = self.camera.project(self._to_optical(outline(rim.corners())))
        if not self.camera.contains(pixels).any():
            return None
        size = (self.camera.width, self.camera.height)
        left, top = np.clip(pixels.min(axis=0) - 3, 0, size).astype(int)
        right, bottom = np.clip(pixels.max(axis=0) + 4, 0, size).astype(int)
        return slice(top, bottom), slice(left, right)

    @staticmethod
    def _art(board: Board, face: Sequence[Array], shape: Sequence[int]) -> Array:
        art = board.art
        while art.shape[0] > 1.5 * max(shape[:2]):
            art = cv2.pyrDown(art)
        outer = [side + 2 * board.gate.frame_width for side in board.gate.size]
        columns = (0.5 - face[0] / outer[0]) * art.shape[1] - 0.5
        rows = (0.5 - face[1] / outer[1]) * art.shape[0] - 0.5
        art = cv2.remap(art, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        return np.asarray(art)


def _coverage(
    board: Board, axis: int, face: Sequence[Array], slope: Array, aliased: bool
) -> list[Array]:
    """Along one axis, each pixel's share in: the slab, its hole, its face, and the face's hole."""
    front, half = face[axis], board.gate.size[axis] / 2
    sharpness: Array | float = 1e4
    if not aliased:
        steps = (cv2.Sobel(front, -1, dx, 1 - dx, ksize=1, scale=0.5) for dx in range(2))
        sharpness = 1 / (cv2.magnitude(*steps) + 1e-6)
    near, far = np.abs(front), np.abs(front + slope * board.depth)
    inner: Array | float = half
    if board.sag:
        across = face[1 - axis] / (board.gate.size[1 - axis] / 2)
        inner = half - board.sag * np.maximum(1 - across * across, 0)
    outer = half + board.gate.frame_width
    gaps = outer - np.minimum(near, far), inner - np.maximum(near, far), outer - near, inner - near
    return [np.clip(gap * sharpness + 0.5, 0, 1) for gap in gaps]


def _shaped_coverage(board: Board, face: Sequence[Array], slopes: Sequence[Array]) -> Array:
    """`_coverage` along both axes at once, for a frame with round corners or no bottom bar."""
    width, height = board.gate.size

    def beyond(y: Array, z: Array) -> Array:
        """The signed distance from the opening's edge."""
        radius = np.where(z > 0, *board.rounding) * min(width, height) / 2
        rise = np.abs(z) if board.has_sill else z
        across, up = np.abs(y) - width / 2 + radius, rise - height / 2 + radius
        corner = np.hypot(np.maximum(across, 0), np.maximum(up, 0))
        rounded = corner + np.minimum(np.maximum(across, up), 0) - radius
        return np.where(radius > 0, rounded, np.maximum(across, up)).astype(np.float32)

    def share(gap: Array) -> Array:
        steps = (cv2.Sobel(gap, -1, dx, 1 - dx, ksize=1, scale=0.5) for dx in range(2))
        return np.asarray(np.clip(gap / (cv2.magnitude(*steps) + 1e-6) + 0.5, 0, 1))

    near = beyond(*face)
    far = beyond(*(at + slope * board.depth for at, slope in zip(face, slopes)))
    bar = board.gate.frame_width
    gaps = bar - np.minimum(near, far), -np.maximum(near, far), bar - near, -near
    above_ground = 1.0 if board.has_sill else share(face[1] + height / 2)
    return np.array([share(gap) * above_ground for gap in gaps])


def _blend(first: Array, second: Array, first_weight: Array, second_weight: Array) -> Array:
    """The weighted mean at each pixel. OpenCV 4.2 has no Python binding of blendLinear."""
    if hasattr(cv2, "blendLinear"):  # the held-out images depend on its rounding
        return np.asarray(cv2.blendLinear(first, second, first_weight, second_weight))
    share = first_weight / (first_weight + second_weight + 1e-5)
    mean = second + share[..., None] * cv2.subtract(first, second, dtype=cv2.CV_32F)
    blended: Array = cv2.convertScaleAbs(mean)
    return blended
