"""What the gate filters learn about the camera and the odometry."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from gate_mapping import ekf
from gate_mapping.camera_errors import (
    CAMERA_TURN,
    FOCAL,
    GATE_SCALE,
    READOUT,
    TIME_OFFSET,
    stated_errors,
)
from gate_mapping.ekf import DRIFT, ODOMETRY_SCALE
from gate_mapping.states import laid_out
from racing_common.camera import Mount
from racing_common.geometry import Array, quaternion_from_rotation_vector, quaternion_product
from racing_common.vehicle import Vehicle

PRIOR_SIGMAS = ekf.STATES.sigmas  # how wrong the files may be, and how odometry drifts


def starting_values(vehicle: Vehicle) -> Array:
    """The shared states, as the vehicle file has them."""
    scale = math.log(vehicle.odometry_scale)
    return laid_out(ekf.SHARED, {**stated_errors(vehicle.camera), ODOMETRY_SCALE: scale})


@dataclass(frozen=True, eq=False)
class Calibration:
    """Estimates and their sigmas. What the flight has not shown keeps its `PRIOR_SIGMAS`.

    One camera measures only the product of the two scales. The track file's distances between
    gates tell them apart, as far as its ``map_sigma`` allows.
    """

    mount: Mount  # the vehicle file's, turned by `rotation_body`
    rotation_body: Array  # rad, a rotation vector along the body's axes
    rotation_sigma: Array
    time_offset: float  # s; the middle row is exposed at the stamp plus this
    time_offset_sigma: float
    readout_time: float  # s from the top row to the bottom row
    readout_time_sigma: float
    focal_scale: float  # the true focal length over the calibrated one
    focal_scale_sigma: float
    gate_scale: float  # the gates' true size over the track file's
    gate_scale_sigma: float
    odometry_scale: float  # the odometry's distances over true ones
    odometry_scale_sigma: float
    drift_rate: Array  # (x, y, z, yaw) in m and rad per metre flown
    drift_rate_sigma: Array

    @classmethod
    def from_states(cls, mean: Array, covariance: Array, vehicle: Vehicle) -> Calibration:
        """Reads the first shared states. The others keep the vehicle file's values."""
        shared, sigmas, mount = starting_values(vehicle), PRIOR_SIGMAS.copy(), vehicle.camera.mount
        shared[: len(mean)], sigmas[: len(mean)] = mean, np.sqrt(np.diag(covariance))
        turn = quaternion_from_rotation_vector(CAMERA_TURN.of(shared))
        attitude = Rotation.from_quat(np.roll(quaternion_product(turn, mount.orientation), -1))
        roll, pitch, pan = attitude.as_euler("xyz", degrees=True).tolist()
        return cls(
            replace(mount, tilt_deg=-pitch, pan_deg=pan, roll_deg=roll),
            CAMERA_TURN.of(shared),
            CAMERA_TURN.of(sigmas),
            TIME_OFFSET.of(shared),
            TIME_OFFSET.of(sigmas),
            READOUT.of(shared),
            READOUT.of(sigmas),
            1 + FOCAL.of(shared),
            FOCAL.of(sigmas),
            math.exp(GATE_SCALE.of(shared)),
            GATE_SCALE.of(sigmas),
            math.exp(ODOMETRY_SCALE.of(shared)),
            ODOMETRY_SCALE.of(sigmas),
            DRIFT.of(shared),
            DRIFT.of(sigmas),
        )
