"""sensor_msgs/CameraInfo to and from a `Camera`."""

from __future__ import annotations

import numpy as np
from sensor_msgs.msg import CameraInfo

from racing_common.camera import Camera
from racing_common.formats.calibration import Calibration, camera_from_info
from racing_common.formats.calibration.model import Readout
from racing_common.ros.conversions import CAMERA_FRAME, header


def calibration_from(message: CameraInfo, source: str = "camera_info") -> Calibration:
    """All that the message says. Raises InputError if the camera is not calibrated."""
    lens = message.K, message.distortion_model, message.D
    roi = message.roi
    readout = Readout.from_info(
        message.binning_x, message.binning_y, roi.x_offset, roi.y_offset, roi.width, roi.height
    )
    camera = camera_from_info(message.width, message.height, *lens, source)
    return Calibration(source, camera, readout=readout, projection=tuple(message.P))


def camera_from(message: CameraInfo) -> Camera:
    """The lens of the raw image, after any binning and cropping."""
    calibration = calibration_from(message)
    return calibration.readout.apply(calibration.camera)


def camera_info_message(camera: Camera, stamp: float) -> CameraInfo:
    """The inverse of `camera_from`."""
    return CameraInfo(
        header=header(stamp, CAMERA_FRAME),
        height=camera.height,
        width=camera.width,
        distortion_model=camera.model,
        D=list(camera.distortion),
        K=camera.matrix.ravel().tolist(),
        R=np.eye(3).ravel().tolist(),
        P=(camera.matrix @ np.eye(3, 4)).ravel().tolist(),
    )
