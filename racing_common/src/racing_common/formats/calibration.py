"""Camera calibrations, from ROS and Kalibr files and from CameraInfo."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Sequence

from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.formats.document import Node, read_document
from racing_common.formats.schema import suggestion
from racing_common.geometry import Array

MAX_SIDE = 16_384  # px

_COEFFICIENT_COUNTS = {"plumb_bob": (4, 5), "rational_polynomial": (8,), "equidistant": (4,)}
_MODEL_NAMES = {
    **{model: model for model in _COEFFICIENT_COUNTS},
    "radtan": "plumb_bob",
    "radial-tangential": "plumb_bob",
    "none": "plumb_bob",
    "equi": "equidistant",
    "fisheye": "equidistant",
}
_MAX_DECENTRING = 0.2  # of the image's side, from its middle to the principal point
_MAX_SKEW = 0.01  # of the focal length
_FOCAL_RANGE = (0.05, 50.0)  # image widths
_MAX_COEFFICIENT = 1e6
_FRAME_KEYS = ("image_width", "image_height")


def load_camera(path: Path) -> Camera:
    """Reads a ROS calibration file, or the first camera of a Kalibr camchain."""
    document = read_document(path)
    keys = document.mapping()
    if "cam0" in keys or "intrinsics" in keys:
        return _from_kalibr(keys.get("cam0", document))
    matrix = _child(document, "camera_matrix")
    width, height = (_child(document, key).number() for key in _FRAME_KEYS)
    model = _model(_child(document, "distortion_model"))
    distortion = _numbers(_child(document, "distortion_coefficients"))
    return camera_from_info(width, height, _numbers(matrix), model, distortion, str(path))


def camera_from_info(
    width: float,
    height: float,
    matrix: Sequence[float],
    model: str,
    distortion: Sequence[float],
    source: str,
) -> Camera:
    """The camera of a CameraInfo's size, K, model and D. ``source`` names it in messages."""
    try:
        if not any(matrix):
            raise ValueError("the camera matrix is all zero: this camera has not been calibrated")
        if not all(1 <= side <= MAX_SIDE and side == int(side) for side in (width, height)):
            raise ValueError(
                f"the image size must be whole numbers from 1 to {MAX_SIDE}, "
                f"not {width:g}x{height:g}"
            )
        focal, centre = _intrinsics(matrix, width, height)
        return Camera(int(width), int(height), focal, centre, *_lens(model, distortion))
    except ValueError as error:
        raise InputError(f"{source}: {error}") from error


def check_fit(
    camera: Camera, image: Array, image_name: str = "the image", name: str = "the calibration"
) -> None:
    """Refuses images of another size than the calibration's: scaled or cropped can't be told."""
    height, width = image.shape[:2]
    if (width, height) != (camera.width, camera.height):
        raise InputError(
            f"{name} doesn't fit {image_name}: it is for {camera.width}x{camera.height} "
            f"pixels, not {width}x{height}; calibrate at the size that you fly with, or correct "
            "the calibration's size"
        )


def _intrinsics(
    matrix: Sequence[float], width: float, height: float
) -> tuple[tuple[float, float], tuple[float, float]]:
    if len(matrix) != 9 or not all(map(math.isfinite, matrix)):
        raise ValueError("the camera matrix needs 9 finite numbers")
    fx, skew, cx, below, fy, cy, *last_row = map(float, matrix)
    if below or last_row != [0, 0, 1] or abs(skew) > _MAX_SKEW * abs(fx):
        raise ValueError("the camera matrix must read [fx, 0, cx, 0, fy, cy, 0, 0, 1]")
    if not all(_FOCAL_RANGE[0] <= focal / width <= _FOCAL_RANGE[1] for focal in (fx, fy)):
        raise ValueError(f"the focal lengths {fx:g} and {fy:g} can't be right; they are in pixels")
    if max(abs(cx / width - 0.5), abs(cy / height - 0.5)) > _MAX_DECENTRING:
        raise ValueError(
            f"the camera matrix doesn't fit {width:g}x{height:g} images: its principal point "
            f"({cx:.0f}, {cy:.0f}) suits about {2 * cx:.0f}x{2 * cy:.0f}; were the images resized?"
        )
    return (fx, fy), (cx, cy)


def _lens(name: str, distortion: Sequence[float]) -> tuple[str, tuple[float, ...]]:
    coefficients = tuple(map(float, distortion))
    if not all(abs(value) < _MAX_COEFFICIENT for value in coefficients):
        raise ValueError(f"distortion coefficients must be finite and under {_MAX_COEFFICIENT:g}")
    if not name and not any(coefficients):
        return "plumb_bob", ()
    if name not in _MODEL_NAMES:
        raise ValueError(_unknown_model(str(name)))
    model = _MODEL_NAMES[name]
    if not any(coefficients):
        return model, ()
    if name == "none":
        raise ValueError("the distortion model is 'none', yet it has coefficients")
    counts = _COEFFICIENT_COUNTS[model]
    if len(coefficients) < counts[0] or any(coefficients[counts[-1] :]):
        wanted = " or ".join(map(str, counts))
        raise ValueError(f"{name} takes {wanted} distortion coefficients, not {len(coefficients)}")
    return model, coefficients[: counts[-1]]


def _from_kalibr(node: Node) -> Camera:
    projection = _child(node, "camera_model")
    if projection.text().strip().lower() != "pinhole":
        raise projection.error(
            f"'{projection.text()}' is not supported; calibrate as pinhole-equi or pinhole-radtan"
        )
    fx, fy, cx, cy = _numbers(_child(node, "intrinsics"), 4)
    width, height = _numbers(_child(node, "resolution"), 2)
    model = _model(_child(node, "distortion_model"))
    in_euroc_style = "distortion_coefficients" in node.mapping()
    distortion = _child(node, "distortion_coefficients" if in_euroc_style else "distortion_coeffs")
    matrix = (fx, 0, cx, 0, fy, cy, 0, 0, 1)
    return camera_from_info(width, height, matrix, model, _numbers(distortion), node.source)


def _model(node: Node) -> str:
    name = node.text().strip().lower()
    if name not in _MODEL_NAMES:
        raise node.error(_unknown_model(name))
    return name


def _unknown_model(name: str) -> str:
    return f"unknown distortion model '{name}'{suggestion(name, _MODEL_NAMES)}"


def _child(node: Node, key: str) -> Node:
    if key not in node.mapping():
        raise node.error(f"'{key}' is missing; expected a ROS calibration or a Kalibr camchain")
    return node.mapping()[key]


def _numbers(node: Node, count: int | None = None) -> list[float]:
    """A list, written plainly or as the ``data`` of a matrix."""
    if isinstance(node.value, dict):
        if {"rows", "cols"} <= node.value.keys():
            count = int(min(node.value["rows"].number() * node.value["cols"].number(), MAX_SIDE))
        node = _child(node, "data")
    numbers = [item.number() for item in node.sequence()]
    if count not in (None, len(numbers)):
        raise node.error(f"needs {count} values, not {len(numbers)}")
    return numbers
