"""Passes images between processes through shared memory, and captures them with OpenCV.

This file imports nothing of ours, since it is also run as a script, by whichever Python has the
system's OpenCV: ``frames.py MEMORY SOURCE WIDTH HEIGHT RATE``.
"""

from __future__ import annotations

import json
import math
import mmap
import os
import sys
import time
from typing import Any, NamedTuple

import numpy as np

MAX_PIXELS = 1920 * 1200
_SLOTS = 6
_SLOT = 8 + 3 * MAX_PIXELS  # bytes: a stamp, and then the image


class Ticket(NamedTuple):
    """Where an image is, until it is overwritten."""

    slot: int
    stamp: float
    shape: tuple[int, ...]
    is_bgr: bool


class FrameRing:
    """The last few images. One process writes, and any may read."""

    def __init__(self, memory: int | None = None) -> None:
        self.memory = os.memfd_create("frames") if memory is None else memory
        os.ftruncate(self.memory, _SLOTS * _SLOT)
        self._bytes = np.frombuffer(mmap.mmap(self.memory, 0), np.uint8).reshape(_SLOTS, _SLOT)
        self._stamps = [slot[:8].view(np.float64) for slot in self._bytes]
        self._count = 0

    def put(self, stamp: float, image: Any, is_bgr: bool = False) -> Ticket:
        """Stores an 8-bit image. Raises ValueError for any other, or one that is too large."""
        if (
            getattr(image, "dtype", None) != np.uint8
            or image.ndim < 2
            or image.shape[2:] not in ((), (3,))
        ):
            raise ValueError("its images are not arrays of 8-bit colour (h, w, 3) or grey (h, w)")
        if image.shape[0] * image.shape[1] > MAX_PIXELS:
            raise ValueError("its images are larger than 1920 x 1200")
        self._count += 1
        ticket = Ticket(self._count % _SLOTS, stamp, image.shape, is_bgr and image.ndim == 3)
        self._stamps[ticket.slot][0] = math.nan
        self._view(ticket)[:] = image
        self._stamps[ticket.slot][0] = stamp
        return ticket

    def get(self, ticket: Ticket) -> Any:
        """A copy of the image, RGB or grey; None if it has been overwritten."""
        image = self._view(ticket).copy()
        if self._stamps[ticket.slot][0] != ticket.stamp:
            return None
        return image[..., ::-1] if ticket.is_bgr else image

    def _view(self, ticket: Ticket) -> Any:
        return self._bytes[ticket.slot, 8 : 8 + int(np.prod(ticket.shape))].reshape(ticket.shape)


def capture(ring: FrameRing, source: str, width: int, height: int, rate: float) -> str:
    """Prints a ticket for each image, stamped as it arrives. Returns why it stopped."""
    import cv2

    if "!" in source:
        if not cv2.videoio_registry.hasBackend(cv2.CAP_GSTREAMER):
            return "this OpenCV has no GStreamer: install the system's, python3-opencv"
        video = cv2.VideoCapture(source, cv2.CAP_GSTREAMER)
    else:
        video = cv2.VideoCapture(int(source) if source.isdigit() else source)
        video.set(cv2.CAP_PROP_FRAME_WIDTH, width)
        video.set(cv2.CAP_PROP_FRAME_HEIGHT, height)
        video.set(cv2.CAP_PROP_FPS, rate)
    if not video.isOpened():
        return "it can't be opened: check its cable, its name, and that no other program has it"
    while video.grab():
        stamp = time.monotonic()
        has_image, image = video.retrieve()
        if has_image:
            try:
                print(json.dumps(ring.put(stamp, image, is_bgr=True)), flush=True)
            except ValueError as error:
                return str(error)
        if os.path.isfile(source):  # a video, which would otherwise be read all at once
            time.sleep(max(stamp + 1 / rate - time.monotonic(), 0.0))
    return "its images have stopped: check its cable"


if __name__ == "__main__":
    _memory, _source, _width, _height, _rate = sys.argv[1:]
    _ring = FrameRing(int(_memory))
    print(json.dumps(capture(_ring, _source, int(_width), int(_height), float(_rate))))
