"""The processes that read a real camera, and a source of odometry."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.formats.calibration import Calibration
from racing_common.mission import Mission
from racing_common.plugins import create_plugin, describe_error
from racing_common.signals import Frame, State
from racing_common.stage import Level, Report
from racing_onboard.runner import frames
from racing_onboard.runner.clock import Clock
from racing_onboard.runner.frames import FrameRing, Ticket
from racing_onboard.runner.post import Post

IMAGES = "camera/image_raw"
_SYSTEM_PYTHON = "/usr/bin/python3"
_RETRY_TIME = 0.5  # s before a sensor that has failed is tried again
_SILENCE = 5.0  # s without an image, after which the camera is opened anew


@dataclass(frozen=True)
class Picture:
    """The message for an image: its place in the ring, and its lens."""

    ticket: Ticket
    stamp: float  # s, with the calibration's time shift
    lens: dict[str, Any]  # the fields of a `Camera`, without the tables that it caches


class Album:
    """Turns images into messages and back. Make it before the fork."""

    def __init__(self) -> None:
        self.ring = FrameRing()
        self._lens: tuple[dict[str, Any], Camera] | None = None

    def picture(self, ticket: Ticket, camera: Camera, time_shift: float = 0.0) -> Picture:
        """The message for an image in the ring."""
        lens = {name: getattr(camera, name) for name in Camera.__dataclass_fields__}
        return Picture(ticket, ticket.stamp + time_shift, lens)

    def frame(self, picture: Picture) -> Frame | None:
        """The image, unless it has been overwritten."""
        if self._lens is None or self._lens[0] != picture.lens:
            self._lens = picture.lens, Camera(**picture.lens)
        image = self.ring.get(picture.ticket)
        return None if image is None else Frame(picture.stamp, image, self._lens[1])


class CameraReader:
    """``source`` is a device, a GStreamer pipeline or ``module:Class``. A fault is retried."""

    def __init__(self, source: str, calibration: Calibration, rate: float, album: Album) -> None:
        self._source, self._calibration, self._rate, self._album = source, calibration, rate, album
        self._lenses: dict[tuple[int, ...], Camera] = {}

    def run(self, post: Post, _: Clock) -> None:
        """A `Worker`'s."""
        if re.fullmatch(r"[\w.]+:\w+", self._source):
            plugin = create_plugin("video", self._source, "read", self._calibration.camera, Path())
            _read_until_over(post, lambda: self._read_plugin(post, plugin))
            return
        python = _python_with_opencv()
        post.send("ready", None)
        while not post.is_over:
            _complain(post, f"the camera {self._source}: {self._capture(post, python)}")
            post.rest(_RETRY_TIME)
            post.receive()

    def _read_plugin(self, post: Post, plugin: Any) -> None:
        image = plugin.read()
        stamp, image = image if isinstance(image, tuple) else (post.now(), image)
        if image is None:
            raise InputError(f"{self._source} gave no image")
        self._send(post, self._album.ring.put(stamp, image))

    def _capture(self, post: Post, python: list[str]) -> str:
        """Passes on the images of one capturing process. Returns why they stopped."""
        lens, memory = self._calibration.camera, self._album.ring.memory
        arguments = map(str, (memory, self._source, lens.width, lens.height, self._rate))
        options: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        command = [*python, frames.__file__, *arguments]
        with subprocess.Popen(command, bufsize=0, pass_fds=[memory], **options) as capture:
            try:
                assert capture.stdout is not None
                return self._follow(post, capture.stdout.fileno())
            except InputError as error:
                return str(error)
            finally:
                capture.kill()

    def _follow(self, post: Post, pipe: int) -> str:
        unread, heard_at = b"", time.monotonic()
        while not post.is_over and time.monotonic() < heard_at + _SILENCE:
            post.receive()
            if pipe not in post.wait(_RETRY_TIME, [pipe]):
                continue
            if not (data := os.read(pipe, 65536)):
                return "its capture has crashed"
            *lines, unread = (unread + data).split(b"\n")
            for line in lines:
                with suppress(json.JSONDecodeError):  # some drivers print to the same stream
                    if isinstance(said := json.loads(line), str):
                        return said
                    heard_at = time.monotonic()
                    self._send(post, Ticket(said[0], said[1], tuple(said[2]), said[3]))
        return "it gives no images: check its cable"

    def _send(self, post: Post, ticket: Ticket) -> None:
        if ticket.shape not in self._lenses:
            image = self._album.ring.get(ticket)
            if image is None:
                return
            self._lenses[ticket.shape] = self._calibration.lens_for(image, "its images")
        lens, shift = self._lenses[ticket.shape], self._calibration.time_shift
        post.send(IMAGES, self._album.picture(ticket, lens, shift))


def read_odometry(name: str, mission: Mission, post: Post, _: Clock) -> None:
    """A `Worker`'s, for the plug-in ``name``."""
    plugin = create_plugin("odometry", name, "read", mission, Path())

    def read() -> None:
        state = plugin.read()
        if not isinstance(state, State):
            raise InputError(f"{name} gave something other than a State")
        post.send("source_odometry", state)

    _read_until_over(post, read)


def _read_until_over(post: Post, read: Callable[[], None]) -> None:
    """A plug-in may block for ever, so it has a thread that the process does not wait for."""

    def keep_reading() -> None:
        while True:
            try:
                read()
            except Exception as error:
                _complain(post, f"the {post.name} failed: {describe_error(error)}")
                time.sleep(_RETRY_TIME)

    post.send("ready", None)
    threading.Thread(target=keep_reading, daemon=True).start()
    while not post.is_over:
        post.wait(_RETRY_TIME)
        post.receive()


def _complain(post: Post, fault: str) -> None:
    if not post.is_over:
        post.send("stage_fault", fault)
        post.send("diagnostics", Report(Level.ERROR, fault, trouble=fault))


def _python_with_opencv() -> list[str]:
    """The system's, if it has OpenCV: unlike pip's, that has GStreamer and the board's drivers."""
    with suppress(OSError):
        if not subprocess.call(
            [_SYSTEM_PYTHON, "-I", "-c", "import cv2"], stderr=subprocess.DEVNULL
        ):
            return [_SYSTEM_PYTHON, "-I"]
    return [sys.executable]
