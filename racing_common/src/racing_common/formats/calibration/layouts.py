"""Where each calibration tool puts its numbers."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Callable, Sequence

import numpy as np

from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.formats.calibration import wide
from racing_common.formats.calibration.keys import Keys, numbers
from racing_common.formats.calibration.lens import (
    MODEL_NAMES,
    camera_from_info,
    looks_like_fisheye,
    unknown_model,
)
from racing_common.formats.calibration.model import Calibration, Readout
from racing_common.formats.document import Node, quoted
from racing_common.formats.schema import suggestion
from racing_common.geometry import Array

# The names of each quantity, in lower case and without punctuation.
_MATRIX = ("cameramatrix", "k", "mtx", "intrinsicmatrix", "cammatrix")
_DISTORTION = (
    *("distortioncoefficients", "distortioncoeffs", "d", "dist"),
    *("distcoeffs", "distcoeff", "distcoefs", "distortion"),
)
_WIDTH, _HEIGHT = ("imagewidth", "width"), ("imageheight", "height")
_SIZE = ("resolution", "imagesize", "dim")
_NAMED_COEFFICIENTS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")

# Each with the number of its parameters, which come before fx, fy, cx and cy.
_KALIBR_MODELS: dict[str, tuple[int, Callable[..., wide.Radius]]] = {
    "omni": (1, wide.unified),
    "ds": (2, wide.double_sphere),
    "eucm": (2, wide.extended_unified),
}
_GOOD_FIT = 0.5  # px
_USUAL_SIZES = (
    *((320, 240), (640, 360), (640, 400), (640, 480), (752, 480), (800, 600), (848, 480)),
    *((1024, 768), (1280, 720), (1280, 800), (1280, 960), (1440, 1080), (1920, 1080)),
)


def is_camera(node: Node) -> bool:
    """Whether a node has the keys of one of the layouts."""
    marks = (*_MATRIX, "intrinsics", "projection_parameters", "fx", "camerafx", "camera1fx")
    return isinstance(node.value, dict) and Keys(node).find(*marks) is not None


def parse_camera(node: Node) -> Calibration:
    """The calibration that a node describes."""
    keys = Keys(node)
    if keys.find(*_MATRIX):
        calibration = _from_matrix(keys)
    elif keys.find("intrinsics"):
        calibration = _from_kalibr(keys)
    elif keys.find("projection_parameters"):
        calibration = _from_camodocal(keys)
    else:
        calibration = _from_named_values(node)
    shift, topic = keys.find("timeshift_cam_imu", "td"), keys.find("rostopic", "image_topic")
    return replace(
        calibration,
        topic=topic.name() if topic else "",
        time_shift=shift.number() if shift else 0.0,
        imu_from_optical=_imu_from_optical(keys),
    )


def _from_matrix(keys: Keys) -> Calibration:
    """ROS's files and messages, OpenCV's samples, and the scripts that people copy from them."""
    matrix = numbers(keys.need(*_MATRIX), 9)
    coefficients = numbers(keys.need("distortion_coefficients", *_DISTORTION))
    is_fisheye = keys.word("fisheye_model", "fisheye") in ("1", "1.0", "true")
    model = _model(keys) or ("equidistant" if is_fisheye else "")
    calibration = _lens(keys, matrix, model or _usual_model(coefficients), coefficients)
    if not model and len(coefficients) == 4 and any(coefficients):
        doubt = "four coefficients may be cv2.fisheye's; set distortion_model"
        if looks_like_fisheye(calibration.camera):
            raise keys.node.error(f"{doubt} to equidistant or plumb_bob")
        calibration = replace(calibration, doubts=(f"read as plumb_bob, but {doubt} to be sure",))
    projection = keys.find("projection_matrix", "p")
    return replace(
        calibration,
        projection=tuple(numbers(projection, 12)) if projection else (),
        readout=_readout(keys),
    )


def _from_kalibr(keys: Keys) -> Calibration:
    """Kalibr's camchain, and the sensor.yaml of the EuRoC data sets."""
    projection = keys.word("camera_model") or "pinhole"
    if projection != "pinhole" and projection not in _KALIBR_MODELS:
        advice = suggestion(projection, ["pinhole", *_KALIBR_MODELS])
        raise keys.need("camera_model").error(f"{quoted(projection)} is not supported{advice}")
    count, make_radius = _KALIBR_MODELS.get(projection, (0, None))
    *shape, fx, fy, cx, cy = numbers(keys.need("intrinsics"), count + 4)
    matrix, distortion = _matrix(fx, fy, cx, cy), keys.need("distortion_coeffs", *_DISTORTION)
    if keys.word("distortion_model") == "fov" and make_radius is None:
        return _fitted(_lens(keys, matrix, "", []), wide.field_of_view(*numbers(distortion, 1)))
    keys.need("distortion_model")
    plane = _lens(keys, matrix, _model(keys), numbers(distortion))
    return _fitted(plane, make_radius(*shape)) if make_radius else plane


def _from_camodocal(keys: Keys) -> Calibration:
    """The camera files of VINS-Mono and VINS-Fusion."""
    model, projection = keys.word("model_type"), Keys(keys.need("projection_parameters"))
    if model == "kannala_brandt":
        matrix = _matrix(*projection.values("mu", "mv", "u0", "v0"))
        return _lens(keys, matrix, model, projection.values("k2", "k3", "k4", "k5"))
    if model not in ("pinhole", "pinhole_full", "mei"):
        advice = suggestion(model, ["pinhole", "pinhole_full", "kannala_brandt", "mei"])
        raise keys.need("model_type").error(f"{quoted(model)} is not supported{advice}")
    coefficients = _named_coefficients(Keys(keys.need("distortion_parameters")))
    names = ("gamma1", "gamma2", "u0", "v0") if model == "mei" else ("fx", "fy", "cx", "cy")
    matrix = _matrix(*projection.values(*names))
    plane = _lens(keys, matrix, _usual_model(coefficients), coefficients)
    if model != "mei":
        return plane
    return _fitted(plane, wide.unified(*Keys(keys.need("mirror_parameters")).values("xi")))


def _from_named_values(node: Node) -> Calibration:
    """fx, fy, cx, cy, k1 and so on, each with a key of its own, as ORB-SLAM has them."""
    children = {re.sub(r"^camera1?\.", "", key): each for key, each in node.mapping().items()}
    keys = Keys(replace(node, value=children))
    matrix = _matrix(*keys.values("fx", "fy", "cx", "cy"))
    model = "equidistant" if keys.word("type") == "kannalabrandt8" else _model(keys)
    if listed := keys.find(*_DISTORTION):
        coefficients = numbers(listed)
    elif MODEL_NAMES.get(model) == "equidistant":
        coefficients = keys.values("k1", "k2", "k3", "k4")
    elif keys.find("k4") and not keys.find("p1"):
        raise node.error("k1 to k4 may be a fisheye's; set distortion_model to equidistant")
    else:
        coefficients = _named_coefficients(keys)
    return _lens(keys, matrix, model or _usual_model(coefficients), coefficients)


def _named_coefficients(keys: Keys) -> list[float]:
    values = [keys.values(name)[0] if keys.find(name) else 0.0 for name in _NAMED_COEFFICIENTS]
    return values if any(values[5:]) else values[:5]


def _usual_model(coefficients: Sequence[float]) -> str:
    return "rational_polynomial" if any(coefficients[5:]) else "plumb_bob"


def _model(keys: Keys) -> str:
    name = keys.word("distortion_model")
    if name and name not in MODEL_NAMES:
        raise keys.need("distortion_model").error(unknown_model(name))
    return name


def _matrix(*intrinsics: float) -> list[float]:
    fx, fy, cx, cy = intrinsics
    return [fx, 0, cx, 0, fy, cy, 0, 0, 1]


def _lens(keys: Keys, matrix: list[float], model: str, coefficients: list[float]) -> Calibration:
    has_size = keys.find(*_WIDTH, *_HEIGHT, *_SIZE) is not None
    if keys.find(*_WIDTH, *_HEIGHT):
        width = numbers(keys.need("image_width", *_WIDTH), 1)[0]
        height = numbers(keys.need("image_height", *_HEIGHT), 1)[0]
    elif has_size:
        width, height = numbers(keys.need(*_SIZE), 2)
    else:
        width, height = _likely_size(matrix[2], matrix[5])
    source = keys.node.source
    camera = camera_from_info(width, height, matrix, model, coefficients, source)
    return Calibration(source, camera, has_size)


def _likely_size(cx: float, cy: float) -> tuple[float, float]:
    centred = np.array([2 * cx + 1, 2 * cy + 1])
    misfits = np.abs(centred / _USUAL_SIZES - 1).max(axis=1)
    width, height = _USUAL_SIZES[misfits.argmin()] if misfits.min() < 0.1 else np.round(centred)
    return float(width), float(height)


def _fitted(plane: Calibration, radius: wide.Radius) -> Calibration:
    try:
        fit, error = wide.fit_equidistant(radius, plane.camera)
    except (ValueError, ZeroDivisionError) as cause:
        raise InputError(f"{plane.source}: these parameters describe no wide-angle lens") from cause
    camera = _checked(fit, plane.source)
    doubt = f"the nearest equidistant lens is up to {error:.1f} px off; calibrate as pinhole-equi"
    return replace(plane, camera=camera, doubts=(doubt,) if error > _GOOD_FIT else ())


def _checked(camera: Camera, source: str) -> Camera:
    lens = camera.matrix.ravel().tolist(), camera.model, camera.distortion
    return camera_from_info(camera.width, camera.height, *lens, source)


def _readout(keys: Keys) -> Readout:
    """That of a CameraInfo that was printed to a file."""
    binning = keys.values("binning_x", "binning_y") if keys.find("binning_x") else [0, 0]
    roi = keys.find("roi")
    window = Keys(roi).values("x_offset", "y_offset", "width", "height") if roi else [0] * 4
    return Readout.from_info(*binning, *window)


def _imu_from_optical(keys: Keys) -> Array | None:
    if node := keys.find("t_cam_imu"):
        pose: Array = np.linalg.inv(_rigid(node, numbers(node, 16)))
        return pose
    if node := keys.find("t_imu_cam", "t_bs", "body_t_cam0", "tbc", "imu_t_b_c1"):
        return _rigid(node, numbers(node, 16))
    if node := keys.find("extrinsic_rotation"):
        shift = numbers(keys.need("extrinsic_translation"), 3)
        rows = np.column_stack([np.reshape(numbers(node, 9), (3, 3)), shift])
        return _rigid(node, [*rows.ravel(), 0, 0, 0, 1])
    return None


def _rigid(node: Node, values: Sequence[float]) -> Array:
    pose = np.reshape(np.clip(values, -1e6, 1e6), (4, 4))
    is_rotation = np.allclose(pose[:3, :3] @ pose[:3, :3].T, np.eye(3), atol=0.02)
    if not (is_rotation and np.linalg.det(pose[:3, :3]) > 0 and np.allclose(pose[3], (0, 0, 0, 1))):
        raise node.error("this is not a rotation and a translation")
    return pose
