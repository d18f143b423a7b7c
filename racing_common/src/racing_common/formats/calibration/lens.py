"""Checks the numbers of a calibration, and makes a `Camera` of them."""

from __future__ import annotations

import math
from typing import Sequence

from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.formats.schema import suggestion
from racing_common.geometry import Array

MAX_SIDE = 16_384  # px

_COEFFICIENT_COUNTS = {"plumb_bob": (4, 5), "rational_polynomial": (8, 12, 14), "equidistant": (4,)}
MODEL_NAMES = {
    **{model: model for model in _COEFFICIENT_COUNTS},
    "radtan": "plumb_bob",
    "radial-tangential": "plumb_bob",
    "radial_tangential": "plumb_bob",
    "brown_conrady": "plumb_bob",
    "none": "plumb_bob",
    "equi": "equidistant",
    "fisheye": "equidistant",
    "kannala_brandt": "equidistant",
}
_MAX_DECENTRING = 0.2  # of the image's side, from its middle to the principal point
_CENTRED = 0.1  # likewise, along a side that was not cropped
_MAX_SKEW = 0.01  # of the focal length
_FOCAL_RANGE = (0.05, 50.0)  # image widths
_MAX_COEFFICIENT = 1e6
_LARGE_TANGENTIAL = 0.005  # few real lenses have a larger p1 or p2
_WIDE, _VERY_WIDE = 0.7, 1.3  # half the image's width, in focal lengths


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
        return Camera(int(width), int(height), focal, centre, *_lens(model.lower(), distortion))
    except ValueError as error:
        raise InputError(f"{source}: {error}") from error


def check_fit(
    camera: Camera, image: Array, image_name: str = "the image", name: str = "the calibration"
) -> None:
    """Refuses an image of another size, since it may have been either scaled or cropped."""
    height, width = image.shape[:2]
    if (width, height) != (camera.width, camera.height):
        raise InputError(
            f"{name} doesn't fit {image_name}: it is for {camera.width}x{camera.height} "
            f"pixels, not {width}x{height}; calibrate at the size that you fly with, or correct "
            "the calibration's size"
        )


def looks_cropped(camera: Camera) -> bool:
    """Whether the principal point is further from the middle than a lens alone puts it."""
    (cx, cy), width, height = camera.centre, camera.width, camera.height
    return max(abs(cx / width - 0.5), abs(cy / height - 0.5)) > _MAX_DECENTRING


def looks_like_fisheye(camera: Camera) -> bool:
    """Whether a plumb_bob lens seems to hold a fisheye's four coefficients.

    A wide lens needs a large k1 in this model, and a fisheye's k3 and k4 land on p1 and p2.
    """
    if camera.model != "plumb_bob" or not camera.distortion:
        return False
    k1, _, p1, p2, *k3 = camera.distortion
    if any(k3) or not (p1 and p2) or abs(k1) > 0.1:
        return False
    widest = _WIDE if max(abs(p1), abs(p2)) > _LARGE_TANGENTIAL else _VERY_WIDE
    return camera.width / 2 > widest * camera.focal[0]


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
    if _looks_resized(cx, cy, width, height):
        raise ValueError(
            f"the camera matrix doesn't fit {width:g}x{height:g} images: its principal point "
            f"({cx:.0f}, {cy:.0f}) suits about {2 * cx:.0f}x{2 * cy:.0f}; were the images resized? "
            "If they were cropped, give the full sensor's calibration, with the crop as its roi"
        )
    return (fx, fy), (cx, cy)


def _looks_resized(cx: float, cy: float, width: float, height: float) -> bool:
    """Resizing moves the principal point off the middle of both sides, the same way, and so does
    swapping the sides, in opposite ways. A crop moves it along one, or along each as it likes."""
    across, down = cx / width - 0.5, cy / height - 0.5
    least, most = sorted([abs(across), abs(down)])
    is_swapped = max(abs(cx / height - 0.5), abs(cy / width - 0.5)) < _CENTRED
    is_scaled = least > _CENTRED and across * down > 0
    return most >= 0.5 or (most > _MAX_DECENTRING and (is_scaled or is_swapped))


def _lens(name: str, distortion: Sequence[float]) -> tuple[str, tuple[float, ...]]:
    coefficients = tuple(map(float, distortion))
    if not all(abs(value) < _MAX_COEFFICIENT for value in coefficients):
        raise ValueError(f"distortion coefficients must be finite and under {_MAX_COEFFICIENT:g}")
    if not name and not any(coefficients):
        return "plumb_bob", ()
    if name not in MODEL_NAMES:
        raise ValueError(unknown_model(str(name)))
    model = MODEL_NAMES[name]
    if not any(coefficients):
        return model, ()
    if name == "none":
        raise ValueError("the distortion model is 'none', yet it has coefficients")
    counts = _COEFFICIENT_COUNTS[model]
    if len(coefficients) < counts[0] or any(coefficients[counts[-1] :]):
        wanted = " or ".join(map(str, counts))
        raise ValueError(f"{name} takes {wanted} distortion coefficients, not {len(coefficients)}")
    if model == "rational_polynomial":  # OpenCV pads it to 14 with zeros
        count = next(count for count in counts if not any(coefficients[count:]))
        return model, coefficients[:count] + (0.0,) * (count - len(coefficients))
    return model, coefficients[: counts[-1]]


def unknown_model(name: str) -> str:
    """The message for a distortion model that is not in `MODEL_NAMES`."""
    return f"unknown distortion model '{name}'{suggestion(name, MODEL_NAMES)}"
