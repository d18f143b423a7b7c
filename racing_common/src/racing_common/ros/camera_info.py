"""sensor_msgs/CameraInfo to and from a `Camera`."""

from __future__ import annotations

import numpy as np
from sensor_msgs.msg import CameraInfo

from racing_common.camera import Camera
from racing_common.formats.calibration import camera_from_info
from racing_common.ros.conversions import CAMERA_FRAME, header


def camera_from(message: CameraInfo) -> Camera:
    """The lens of the raw image. Raises InputError if the camera is not calibrated."""
    return camera_from_info(
        message.width, message.height, message.K, message.distortion_model, message.D, "camera_info"
    )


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
