"""Draws detections and the estimated gates into a camera image."""

from __future__ import annotations

import math
from typing import Iterable, Tuple

import cv2
import numpy as np

from racing_common.camera import Camera, Mount
from racing_common.geometry import Array
from racing_common.signals import GateMap, GateMeasurement, State
from racing_common.track import Track

Colour = Tuple[int, int, int]  # red, green and blue, from 0 to 255

DETECTED, MAPPED, NEXT = (60, 255, 60), (255, 170, 255), (255, 60, 255)
WHITE, RED = (255, 255, 255), (255, 70, 70)

_WIDTH = 640  # px; smaller images are enlarged by a whole factor, up to this
# Interpolates points along an opening's sides from its corners, as a lens may bend the sides.
_ROUND_THE_OPENING = np.linspace(np.eye(4), np.roll(np.eye(4), 1, axis=1), 7, axis=1).reshape(-1, 4)
_CLOSE, _FAR = 6.0, 40.0  # m; a close gate may show although its centre doesn't


def frame_labels(track: Track) -> list[str]:
    """Each physical gate's number, from 1; "3/7" for one that is flown twice."""
    labels: list[list[str]] = [[] for _ in track.frames]
    for number, frame in enumerate(track.frame_of, 1):
        labels[frame].append(str(number))
    return ["/".join(numbers) for numbers in labels]


def next_entry(track: Track, gate_map: GateMap, passes: int) -> int | None:
    """The index of the gate to fly next, or None once all ``passes`` are made."""
    return gate_map.passed % len(track.gates) if gate_map.passed < passes else None


class Overlay:
    """One image, enlarged and in colour, to draw on. The result is `image`."""

    def __init__(self, image: Array, camera: Camera, mount: Mount) -> None:
        self._camera, self._mount = camera, mount
        self._zoom = max(_WIDTH // image.shape[1], 1)
        colour = image if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2RGB)
        self.image: Array = cv2.resize(colour, None, fx=self._zoom, fy=self._zoom)
        self._text_size = self.image.shape[1] / _WIDTH / 2

    def draw_detections(self, gates: Iterable[GateMeasurement]) -> None:
        """Each opening as the network saw it."""
        self._outline(np.array([gate.corners_body for gate in gates]), DETECTED)

    def draw_map(self, track: Track, gate_map: GateMap, upcoming: int | None, state: State) -> None:
        """Each opening where the map has it, seen from ``state``; entry ``upcoming`` stands out."""
        centres = gate_map.poses[:, :3]
        in_view = self._camera.contains(self._pixels(self._rays_body(centres, state)))
        ranges, labels = np.linalg.norm(centres - state.position, axis=1), frame_labels(track)
        for frame in np.flatnonzero((ranges < _CLOSE) | in_view & (ranges < _FAR)):
            is_next = upcoming is not None and track.frame_of[upcoming] == frame
            colour = NEXT if is_next else MAPPED
            corners = track.entry_at(track.frame_of.index(frame), gate_map.poses).corners()
            self._outline(self._rays_body(corners, state), colour)
            self.label(corners[:2].mean(axis=0), state, labels[frame], colour)

    def label(self, point: Array, state: State, text: str, colour: Colour) -> None:
        """Writes just above a point of the odometry frame, if that is in view."""
        pixel = self._pixels(self._rays_body(point, state))
        if self._camera.contains(pixel)[0]:
            self._write(text, pixel[0] * self._zoom - (0, 12 * self._text_size), colour)

    def caption(self, text: str) -> None:
        """Writes in the top left corner."""
        self._write(text, np.array([12, 36]) * self._text_size, WHITE)

    def _rays_body(self, points: Array, state: State) -> Array:
        rays: Array = (points - state.position) @ state.rotation - self._mount.position
        return rays

    def _pixels(self, rays_body: Array) -> Array:
        return self._camera.project(rays_body @ self._mount.body_from_optical)

    def _outline(self, corners_body: Array, colour: Colour) -> None:
        pixels = self._pixels(_ROUND_THE_OPENING @ corners_body.reshape(-1, 4, 3))
        rings = pixels.reshape(-1, len(_ROUND_THE_OPENING), 2)
        strokes = np.stack([rings[:, :-1], rings[:, 1:]], axis=2).reshape(-1, 2, 2)
        # What is behind the camera projects to far outside the image.
        size = np.array([self._camera.width, self._camera.height])
        near = (np.abs(strokes - size / 2) < size).all(axis=(1, 2))
        ends = np.rint((strokes[near] + 0.5) * self._zoom - 0.5).astype(np.int32)
        thickness = math.ceil(2 * self._text_size)
        cv2.polylines(self.image, list(ends), False, colour, thickness, cv2.LINE_AA)

    def _write(self, text: str, pixel: Array, colour: Colour) -> None:
        origin, font = (int(pixel[0]), int(pixel[1])), cv2.FONT_HERSHEY_SIMPLEX
        for ink, weight in (((0, 0, 0), 6), (colour, 2)):
            thickness = math.ceil(weight * self._text_size)
            cv2.putText(
                self.image, text, origin, font, self._text_size, ink, thickness, cv2.LINE_AA
            )
