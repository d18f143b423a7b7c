"""The files that are written while a replay runs: the video, and the table of measurements."""

from __future__ import annotations

import csv
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Callable, Iterator

import cv2

from racing_common.errors import InputError
from racing_common.formats.atomic import replacing
from racing_common.geometry import Array
from racing_common.mission import Mission
from racing_replay.offline import ReplayedImage
from racing_replay.overlay import RED, Overlay, frame_labels, next_entry
from racing_replay.trace import USED

_COLUMNS = ("t", "stamp", "gate", "verdict", "x", "y", "z", "yaw")


@contextmanager
def measurement_table(path: Path, mission: Mission) -> Iterator[Callable[[ReplayedImage], None]]:
    """Yields a function that adds a row for each measurement, with its verdict."""
    labels = frame_labels(mission.track)
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        table.writerow(_COLUMNS)

        def add(replayed: ReplayedImage) -> None:
            for seen in replayed.sightings:
                gate = "" if seen.frame is None else labels[seen.frame]
                pose = [""] * 4 if seen.pose is None else [f"{value:.3f}" for value in seen.pose]
                times = f"{replayed.time:.3f}", f"{seen.stamp:.6f}"
                table.writerow([*times, gate, seen.verdict.value, *pose])

        yield add


@contextmanager
def video(path: Path, mission: Mission, rate: float) -> Iterator[Callable[[ReplayedImage], None]]:
    """Yields a function that adds an annotated image. The first one sets the size."""
    with ExitStack() as stack:
        writer, size = None, (0, 0)

        def add(replayed: ReplayedImage) -> None:
            nonlocal writer, size
            image = cv2.cvtColor(annotated(replayed, mission), cv2.COLOR_RGB2BGR)
            if writer is None:
                size = image.shape[1] // 2 * 2, image.shape[0] // 2 * 2
                scratch = stack.enter_context(replacing(path))
                writer = cv2.VideoWriter(str(scratch), cv2.VideoWriter_fourcc(*"mp4v"), rate, size)
                stack.callback(writer.release)
                if not writer.isOpened():
                    raise InputError(f"{path}: OpenCV can't write this video; add --no-video")
            writer.write(cv2.resize(image, size))

        yield add


def annotated(replayed: ReplayedImage, mission: Mission) -> Array:
    """The image with the map's gates, the detections, and why any of those was dropped."""
    _, image, camera = replayed.frame
    overlay = Overlay(image, camera, mission.vehicle.camera.mount)
    progress = "no odometry"
    if replayed.state and replayed.gate_map:
        upcoming = next_entry(mission.track, replayed.gate_map, mission.passes)
        progress = "finished" if upcoming is None else f"next gate {upcoming + 1}"
        overlay.draw_map(mission.track, replayed.gate_map, upcoming, replayed.state)
        for seen in replayed.sightings:
            if seen.verdict not in USED and seen.pose is not None:
                overlay.label(seen.pose[:3], replayed.state, seen.verdict.value, RED)
    overlay.draw_detections(replayed.gates)
    overlay.caption(f"{replayed.time:6.2f} s   {progress}")
    return overlay.image
