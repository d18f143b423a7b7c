"""How a camera and the gates' size differ from the files. Both filters begin with these states."""

from __future__ import annotations

import math

import numpy as np

from gate_mapping.states import Layout, Variable
from racing_common.camera import Camera
from racing_common.geometry import Array, quaternion_from_rotation_vector, rotation_matrix
from racing_common.vehicle import OnboardCamera

CAMERA_ERRORS = Layout()
# rad about the body's axes, from the stated mount to the true one
CAMERA_TURN = CAMERA_ERRORS.vector([math.radians(1.5)] * 3, walk=1e-4)
TIME_OFFSET = CAMERA_ERRORS.scalar(0.015, walk=1e-4)  # s from a stamp to the middle row's exposure
READOUT = CAMERA_ERRORS.scalar(0.008)  # s from the top row to the bottom row
FOCAL = CAMERA_ERRORS.scalar(0.007)  # the relative error of the focal length
GATE_SCALE = CAMERA_ERRORS.scalar(0.035)  # the logarithm of the gates' true size over the stated


def stated_errors(camera: OnboardCamera) -> dict[Variable, Array | float]:
    """Those that the vehicle file knows of."""
    return {TIME_OFFSET: camera.time_offset, READOUT: camera.readout_time}


def camera_turn(mean: Array) -> Array:
    """The matrix that corrects a ray in the body frame for the mount's error."""
    return rotation_matrix(quaternion_from_rotation_vector(CAMERA_TURN.of(mean)))


def exposure_delays(mean: Array, rows: Array) -> Array:
    """The seconds from an image's stamp to the exposure of these `image_rows`."""
    delays: Array = TIME_OFFSET.of(mean) + READOUT.of(mean) * rows
    return delays


def image_rows(lens: Camera, points_optical: Array) -> Array:
    """From -0.5 at the top of the image to 0.5 at the bottom. Quicker than `Camera.project`."""
    x, y, z = points_optical.reshape(-1, 3).T
    if lens.model == "equidistant":
        across = np.hypot(x, y) + 1e-9
        downs = y / across * np.arctan2(across, z)
    else:
        downs = y / np.maximum(z, 1e-9)
    rows: Array = np.minimum(np.maximum(downs * (lens.focal[1] / lens.height), -0.6), 0.6)
    return rows


def ray_zoom(rays: Array, axis: Array) -> Array:
    """The derivative of unit rays (n, 3) by `FOCAL`: they lie nearer the optical ``axis``."""
    depths = rays.dot(axis)[:, None]
    change: Array = depths * (axis - depths * rays)
    return change


def gate_zoom(levers: Array, axis: Array) -> Array:
    """Likewise of the positions (n, 3) of gates, which are further away as well."""
    distances = np.sqrt((levers * levers).sum(axis=1, keepdims=True))
    change: Array = levers * (1 - levers @ axis[:, None] / (distances + 1e-9)) + distances * axis
    return change
