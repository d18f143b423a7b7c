"""Decodes the pixels of any camera driver or image file to 8-bit RGB (h, w, 3) or grey (h, w).

The functions raise ValueError with the cause; the caller knows the file or the topic.
"""

from __future__ import annotations

import io
import re
import warnings

import cv2
import numpy as np
from PIL import Image

from racing_common.geometry import Array

MAX_PIXELS = 64_000_000

_TOO_LARGE = f"larger than the limit of {MAX_PIXELS:,} pixels"
_UNREADABLE = "damaged, or not a PNG, JPEG, TIFF, BMP, WebP or PNM image"
_FILE_FORMATS = ("JPEG", "PNG", "BMP", "PPM", "TIFF", "WEBP")
_PLAIN = re.compile(r"(mono|rgba?|bgra?|bayer_(?:rggb|bggr|gbrg|grbg))(8|10|12|14|16)")
_OPENCV_TYPE = re.compile(r"(?:cv_)?(8u|16u)(?:c([134]))?")
_OPENCV_ORDERS = {"1": "mono", "3": "bgr", "4": "bgra"}
_CHANNELS = {"rgb": 3, "bgr": 3, "rgba": 4, "bgra": 4}
_TO_RGB = {
    "bgr": cv2.COLOR_BGR2RGB,
    "rgba": cv2.COLOR_RGBA2RGB,
    "bgra": cv2.COLOR_BGRA2RGB,
    # OpenCV names a mosaic by its second row, from the second column.
    "bayer_rggb": cv2.COLOR_BayerBG2RGB,
    "bayer_bggr": cv2.COLOR_BayerRG2RGB,
    "bayer_gbrg": cv2.COLOR_BayerGR2RGB,
    "bayer_grbg": cv2.COLOR_BayerGB2RGB,
}
_PACKED_YUV = {  # two bytes a pixel
    **dict.fromkeys(("yuv422", "uyvy"), cv2.COLOR_YUV2RGB_UYVY),
    **dict.fromkeys(("yuv422_yuy2", "yuyv", "yuy2"), cv2.COLOR_YUV2RGB_YUY2),
    "yvyu": cv2.COLOR_YUV2RGB_YVYU,
}
_PLANAR_YUV = {  # a plane of brightness, then half as many rows of colour
    "nv12": cv2.COLOR_YUV2RGB_NV12,
    "nv21": cv2.COLOR_YUV2RGB_NV21,
    **dict.fromkeys(("i420", "yuv420"), cv2.COLOR_YUV2RGB_I420),
    "yv12": cv2.COLOR_YUV2RGB_YV12,
}


def decode_raw(
    data: bytes, encoding: str, width: int, height: int, step: int, is_big_endian: bool = False
) -> Array:
    """The fields of a sensor_msgs/Image. ``step`` is the bytes in a row, with any padding."""
    encoding = encoding.strip().lower()
    if encoding in ("jpeg", "mjpeg", "png"):
        return decode_compressed(data)
    if not 0 < width * height <= MAX_PIXELS:
        raise ValueError(_TOO_LARGE if width * height else "it has no pixels")
    if encoding in _PACKED_YUV:
        if width % 2:
            raise ValueError(f"its width must be even, not {width}")
        pairs = _rows(data, height, 2 * width, step).reshape(height, width, 2)
        return _converted(pairs, _PACKED_YUV[encoding])
    if encoding in _PLANAR_YUV:
        return _converted(_planes(data, width, height, step), _PLANAR_YUV[encoding])
    order, bits = _layout(encoding)
    kind = np.dtype("u1" if bits == 8 else ">u2" if is_big_endian else "<u2")
    channels = _CHANNELS.get(order, 1)
    values = _rows(data, height, width * channels * kind.itemsize, step).view(kind)
    shape = (height, width) if channels == 1 else (height, width, channels)
    return _in_rgb(_in_eight_bits(values.reshape(shape)), order)


def decode_compressed(data: bytes, description: str = "", heed_exif: bool = False) -> Array:
    """An image file's bytes. ``description`` is a CompressedImage's ``format``.

    image_transport writes that as 'ORIGINAL; jpeg compressed STORED'. The file itself says
    neither that it holds a Bayer mosaic nor that its channels are swapped.
    """
    description = description.lower()
    if other := re.search("compresseddepth|h\\.?26[45]|hevc|theora", description):
        raise ValueError(f"{other[0]} is not supported; record raw, JPEG or PNG images")
    _check_size(data)
    flags = cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH
    flags |= 0 if heed_exif else cv2.IMREAD_IGNORE_ORIENTATION
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise ValueError(_UNREADABLE)
    orders = [found[1] for found in _PLAIN.finditer(description)] if ";" in description else []
    if pixels.ndim == 2:
        order = orders[0] if orders and orders[0].startswith("bayer") else "mono"
    else:
        order = "rgb" if orders and orders[-1].startswith("rgb") else "bgr"
        pixels = pixels[..., :3]
    return _in_rgb(_in_eight_bits(pixels), order)


def _layout(encoding: str) -> tuple[str, int]:
    if found := _PLAIN.fullmatch(encoding):
        return found[1], int(found[2])
    if found := _OPENCV_TYPE.fullmatch(encoding):
        return _OPENCV_ORDERS[found[2] or "1"], int(found[1][:-1])
    raise ValueError(
        "this encoding is not supported; use rgb, bgr, mono or Bayer at 8 to 16 bits, "
        f"{', '.join(_PACKED_YUV)} or {', '.join(_PLANAR_YUV)}"
    )


def _rows(data: bytes, count: int, row_bytes: int, step: int) -> Array:
    """The rows without their padding. Some drivers leave ``step`` at zero, or count pixels."""
    if len(data) == count * row_bytes and step <= row_bytes:
        step = row_bytes
    if step < row_bytes or len(data) < count * step:
        raise ValueError(f"its {len(data)} bytes are not {count} rows of {max(step, row_bytes)}")
    rows = np.frombuffer(data, np.uint8, count * step).reshape(count, step)
    return np.ascontiguousarray(rows[:, :row_bytes])


def _planes(data: bytes, width: int, height: int, step: int) -> Array:
    """Drivers differ on whether ``height`` or ``step`` counts the rows of colour too."""
    if len(data) == height * step and 2 * step == 3 * width:
        step = width
    step = max(step, width)
    count = height if len(data) < height * step * 3 // 2 else height * 3 // 2
    if width % 2 or count % 3:
        raise ValueError(f"its {len(data)} bytes are not the planes of {width}x{height} pixels")
    return _rows(data, count, width, step)


def _in_eight_bits(pixels: Array) -> Array:
    """Sensors put 10, 12 or 14 bits in the low end of 16, so the range is read from the values."""
    if pixels.dtype == np.uint8:
        return pixels
    if pixels.dtype.kind == "u":
        bits = int(pixels.max()).bit_length()
        return np.asarray(pixels >> max(bits + bits % 2 - 8, 0), np.uint8)
    values = np.nan_to_num(pixels.astype(float), posinf=0.0).clip(0)
    brightest = values.max()
    return np.asarray(values * 255 / (1 if brightest <= 1 else max(brightest, 255)), np.uint8)


def _in_rgb(pixels: Array, order: str) -> Array:
    return _converted(pixels, _TO_RGB[order]) if order in _TO_RGB else np.ascontiguousarray(pixels)


def _converted(pixels: Array, conversion: int) -> Array:
    return np.asarray(cv2.cvtColor(np.ascontiguousarray(pixels), conversion))


def _check_size(data: bytes) -> None:
    """Reads the header alone, so that a huge image is refused before it is unpacked."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow's own limit on size is above ours
            with Image.open(io.BytesIO(data)) as header:
                kind, pixels = header.format, header.width * header.height
    except Image.DecompressionBombError as error:
        raise ValueError(_TOO_LARGE) from error
    except (OSError, ValueError) as error:
        raise ValueError(_UNREADABLE) from error
    if kind not in (*_FILE_FORMATS, "MPO"):  # the JPEG of some phones
        raise ValueError(_UNREADABLE)
    if pixels > MAX_PIXELS:
        raise ValueError(_TOO_LARGE)
