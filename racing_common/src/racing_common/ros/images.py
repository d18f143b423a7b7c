"""ROS images as arrays."""

from __future__ import annotations

from typing import Any

from sensor_msgs.msg import Image

from racing_common.errors import InputError
from racing_common.formats.document import quoted
from racing_common.formats.pixels import decode_compressed, decode_raw
from racing_common.geometry import Array
from racing_common.ros.conversions import CAMERA_FRAME, header


def image_from(message: Any) -> Array:
    """An Image or a CompressedImage as 8-bit RGB (h, w, 3), or grey (h, w) if it has no colour."""
    is_compressed = hasattr(message, "format")
    kind = message.format if is_compressed else message.encoding
    try:
        if is_compressed:
            return decode_compressed(message.data, kind)
        size = message.width, message.height, message.step
        return decode_raw(message.data, kind, *size, bool(message.is_bigendian))
    except ValueError as error:
        raise InputError(f"an image ({quoted(kind)}) can't be read: {error}") from error


def image_message(image: Array, stamp: float) -> Image:
    """An RGB or grey array as an Image."""
    height, width = image.shape[:2]
    encoding = "mono8" if image.ndim == 2 else "rgb8"
    data = image.tobytes()
    return Image(header(stamp, CAMERA_FRAME), height, width, encoding, 0, len(data) // height, data)
