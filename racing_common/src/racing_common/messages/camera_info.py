"""sensor_msgs/CameraInfo to and from a `Camera`."""

from __future__ import annotations

from typing import Any

import numpy as np

from racing_common.camera import Camera
from racing_common.formats.calibration import Calibration, camera_from_info
from racing_common.formats.calibration.model import Readout
from racing_common.messages.conversions import CAMERA_FRAME, header
from racing_common.messages.types import message_class


def calibration_from(message: Any, source: str = "camera_info") -> Calibration:
    """All that the message says. Raises InputError if the camera is not calibrated."""
    lens = _floats(message.K), message.distortion_model, _floats(message.D)
    roi = message.roi
    readout = Readout.from_info(
        message.binning_x, message.binning_y, roi.x_offset, roi.y_offset, roi.width, roi.height
    )
    camera = camera_from_info(message.width, message.height, *lens, source)
    return Calibration(source, camera, readout=readout, projection=_floats(message.P))


def camera_from(message: Any) -> Camera:
    """The lens of the raw image, after any binning and cropping."""
    calibration = calibration_from(message)
    return calibration.readout.apply(calibration.camera)


def camera_info_message(camera: Camera, stamp: float) -> Any:
    """The inverse of `camera_from`."""
    return message_class("sensor_msgs/CameraInfo")(
        header=header(stamp, CAMERA_FRAME),
        height=camera.height,
        width=camera.width,
        distortion_model=camera.model,
        D=np.array(camera.distortion, float),
        K=np.array(camera.matrix, float).ravel(),
        R=np.eye(3).ravel(),
        P=(camera.matrix @ np.eye(3, 4)).ravel(),
        binning_x=0,
        binning_y=0,
        roi=message_class("sensor_msgs/RegionOfInterest")(0, 0, 0, 0, False),
    )


def lens_content(message: Any) -> tuple[Any, ...]:
    """All that `calibration_from` reads, for telling whether two messages say the same."""
    size, roi = (message.width, message.height, message.binning_x, message.binning_y), message.roi
    numbers = np.concatenate([message.K, message.P, message.D]).tobytes()
    crop = roi.x_offset, roi.y_offset, roi.width, roi.height
    return size, crop, message.distortion_model, numbers


def _floats(values: Any) -> tuple[float, ...]:
    return tuple(map(float, values))
