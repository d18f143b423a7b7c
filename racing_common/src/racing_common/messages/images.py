"""ROS images as arrays."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np

from racing_common.errors import InputError
from racing_common.formats.document import quoted
from racing_common.formats.pixels import decode_compressed, decode_raw
from racing_common.geometry import Array
from racing_common.messages.conversions import CAMERA_FRAME, header
from racing_common.messages.types import message_class

_JPEG_QUALITY = 90


def image_from(message: Any) -> Array:
    """An Image or a CompressedImage as 8-bit RGB (h, w, 3), or grey (h, w) if it has no colour."""
    is_compressed = hasattr(message, "format")
    kind = message.format if is_compressed else message.encoding
    try:
        if is_compressed:
            return decode_compressed(bytes(message.data), kind)
        size = message.width, message.height, message.step
        return decode_raw(bytes(message.data), kind, *size, bool(message.is_bigendian))
    except ValueError as error:
        raise InputError(f"an image ({quoted(kind)}) can't be read: {error}") from error


def image_message(image: Array, stamp: float) -> Any:
    """An RGB or grey array as an Image."""
    height, width = image.shape[:2]
    encoding = "mono8" if image.ndim == 2 else "rgb8"
    data = np.frombuffer(image.tobytes(), np.uint8)
    return message_class("sensor_msgs/Image")(
        header(stamp, CAMERA_FRAME), height, width, encoding, 0, len(data) // height, data
    )


def jpeg_message(image: Array, stamp: float) -> Any:
    """An RGB or grey array as a CompressedImage, with the format that image_transport writes."""
    kind = "mono8" if image.ndim == 2 else "bgr8"
    pixels = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
    data = cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].ravel()
    return message_class("sensor_msgs/CompressedImage")(
        header(stamp, CAMERA_FRAME), f"{kind}; jpeg compressed {kind}", data
    )
