"""The images in a file, a folder or a video, one after another."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator

import cv2

from racing_common.errors import InputError
from racing_common.geometry import Array
from racing_training.data.pictures import MAX_PIXELS, read_image

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp", ".ppm", ".pgm", ".pnm")
_VIDEO_SUFFIXES = (
    ".mp4",
    ".m4v",
    ".mov",
    ".avi",
    ".mkv",
    ".webm",
    ".mpg",
    ".mpeg",
    ".ts",
    ".mts",
    ".h264",
    ".mjpeg",
    ".wmv",
    ".flv",
)
_INDEXED_SUFFIXES = (".mp4", ".m4v", ".mov", ".avi")  # whose frame count is stored, not estimated
_MIN_DECODED = 0.9  # of that count; editors and recorders leave a few frames that never show
_FFMPEG_QUIET = "-8"


@dataclass(frozen=True, eq=False)
class Frame:
    """An RGB image, and its place in a video if it has one."""

    image: Array
    number: int | None = None  # from 0
    time: float | None = None  # s


def footage_files(name: str) -> list[str]:
    """``name`` itself, or a folder's images and videos, with numbers in their natural order."""
    if not os.path.isdir(name):
        return [name]
    try:
        entries = [it.name for it in os.scandir(name) if not it.is_dir()]
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from error
    suffixes = IMAGE_SUFFIXES + _VIDEO_SUFFIXES
    files = [it for it in entries if it.lower().endswith(suffixes) and not it.startswith(".")]
    if not files:
        raise InputError(f"{name}: this folder holds no images or videos")
    return [os.path.join(name, file) for file in sorted(files, key=natural_order)]


def natural_order(name: str) -> str:
    """A sorting key that puts img_9 before img_10."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(24), name)


def read_frames(path: Path) -> Iterator[Frame]:
    """An image file's one frame, or all of a video's."""
    if path.suffix.lower() in _VIDEO_SUFFIXES:
        yield from _video_frames(path)
    else:
        yield Frame(read_image(path))


def _video_frames(path: Path) -> Iterator[Frame]:
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", _FFMPEG_QUIET)
    video, count = cv2.VideoCapture(str(path.resolve()), cv2.CAP_FFMPEG), 0
    try:
        if video.get(cv2.CAP_PROP_FRAME_WIDTH) * video.get(cv2.CAP_PROP_FRAME_HEIGHT) > MAX_PIXELS:
            raise InputError(f"{path}: larger than the limit of {MAX_PIXELS:,} pixels")
        stored, rate = video.get(cv2.CAP_PROP_FRAME_COUNT), video.get(cv2.CAP_PROP_FPS)
        time = 0.0
        while (image := video.read()[1]) is not None:
            # OpenCV gives no time for the last frames, which the decoder had been holding back.
            stamp = video.get(cv2.CAP_PROP_POS_MSEC) / 1000
            time = stamp if stamp > time or not count or not rate > 0 else time + 1 / rate
            yield Frame(cv2.cvtColor(image, cv2.COLOR_BGR2RGB), count, time)
            count += 1
    finally:
        video.release()
    if not count:
        raise InputError(f"{path}: damaged, or not a video that OpenCV can decode")
    if path.suffix.lower() in _INDEXED_SUFFIXES and count < _MIN_DECODED * stored:
        raise InputError(f"{path}: damaged: only {count} of its {stored:.0f} frames can be decoded")
