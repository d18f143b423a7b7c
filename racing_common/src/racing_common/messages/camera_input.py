"""A camera's messages as images with a lens and a capture time, for live nodes and bags alike."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.formats.calibration import Calibration, load_calibration
from racing_common.geometry import Array
from racing_common.messages.camera_info import calibration_from, lens_content
from racing_common.messages.images import image_from
from racing_common.sensor_clock import SensorClock
from racing_common.signals import Frame


class CameraInput:
    """The camera of one image topic. A calibration file replaces its camera_info entirely."""

    def __init__(self, topic: str, calibration: Path | None = None) -> None:
        self.topic = topic
        self.clock = SensorClock()
        self._doubts: list[str] = []
        self.file: Calibration | None = None
        if calibration:
            self.file = load_calibration(calibration, topic, self._doubts.append)
        self.time_shift = self.file.time_shift if self.file else 0.0  # s
        self._info: tuple[Any, bool] | None = None
        self._lens: tuple[Any, Camera] | None = None  # with what it was made from

    @property
    def is_calibrated(self) -> bool:
        """Whether there is a file, or a camera_info has come."""
        return self.file is not None or self._info is not None

    @property
    def warnings(self) -> list[str]:
        """Doubts about the calibration and the stamps."""
        return [*self._doubts, *([f"{self.topic} {self.clock.fault}"] if self.clock.fault else [])]

    def add_info(self, message: Any, is_final: bool = False) -> None:
        """Takes camera_info. With ``is_final`` it is the lens of these very images, as the
        perception node publishes it, and not the driver's."""
        self._info = message, is_final

    def frame(self, message: Any, received: float) -> Frame:
        """An Image or a CompressedImage. Raises InputError if it or its calibration is unusable."""
        image = image_from(message)
        return Frame(self.stamp(message, received), image, self.lens_for(image))

    def stamp(self, message: Any, received: float) -> float:
        """The capture time of an image message, on the receiver's clock."""
        return self.clock.stamp(message.header.stamp.to_sec(), received, self.time_shift)

    def lens_for(self, image: Array) -> Camera:
        """The same object for as long as nothing changes, since a `Camera` caches tables."""
        info = None if self.file else self._info  # another thread may replace it
        key = image.shape[:2], info and lens_content(info[0])
        if self._lens is None or self._lens[0] != key:
            calibration = self.file or self._from_info(info)
            self._lens = key, calibration.lens_for(image, f"the images on {self.topic}")
        return self._lens[1]

    def _from_info(self, info: tuple[Any, bool] | None) -> Calibration:
        if info is None:
            raise InputError("no camera_info; publish it, or give a calibration file")
        message, is_final = info
        calibration = calibration_from(message).for_topic("" if is_final else self.topic)
        self._doubts = calibration.warnings
        return calibration
