"""What the gate filters learn about the camera and the odometry."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from gate_mapping import ekf
from racing_common.camera import Mount
from racing_common.geometry import Array, quaternion_from_rotation_vector, quaternion_product
from racing_common.vehicle import Vehicle

# How wrong a vehicle file and a track file may be, and how odometry drifts, as one sigma.
PRIOR_SIGMAS = np.zeros(ekf.SHARED)
PRIOR_SIGMAS[ekf.ROTATION] = math.radians(1.5)
PRIOR_SIGMAS[ekf.TIME_OFFSET] = 0.015  # s
PRIOR_SIGMAS[ekf.READOUT] = 0.008  # s
PRIOR_SIGMAS[ekf.FOCAL] = 0.007
PRIOR_SIGMAS[ekf.GATE_SCALE] = 0.035
PRIOR_SIGMAS[ekf.ODOMETRY_SCALE] = 0.02
PRIOR_SIGMAS[ekf.TILT] = math.radians(0.4)
PRIOR_SIGMAS[ekf.DRIFT] = 0.015, 0.015, 0.008, math.radians(0.025)  # m and rad per metre


def starting_values(vehicle: Vehicle) -> Array:
    """The shared states, as the vehicle file has them."""
    shared = np.zeros(ekf.SHARED)
    shared[ekf.TIME_OFFSET] = vehicle.camera.time_offset
    shared[ekf.READOUT] = vehicle.camera.readout_time
    shared[ekf.ODOMETRY_SCALE] = math.log(vehicle.odometry_scale)
    return shared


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
    def from_filters(cls, filters: ekf.GateFilters, mount: Mount) -> Calibration:
        """Reads the shared states, for a camera whose nominal mount is ``mount``."""
        shared = filters.shared.copy()
        sigmas = np.sqrt(np.diag(filters.covariance_of(np.arange(ekf.SHARED))))
        turn = quaternion_from_rotation_vector(shared[ekf.ROTATION])
        attitude = Rotation.from_quat(np.roll(quaternion_product(turn, mount.orientation), -1))
        roll, pitch, pan = attitude.as_euler("xyz", degrees=True).tolist()
        return cls(
            replace(mount, tilt_deg=-pitch, pan_deg=pan, roll_deg=roll),
            shared[ekf.ROTATION],
            sigmas[ekf.ROTATION],
            float(shared[ekf.TIME_OFFSET]),
            float(sigmas[ekf.TIME_OFFSET]),
            float(shared[ekf.READOUT]),
            float(sigmas[ekf.READOUT]),
            1 + float(shared[ekf.FOCAL]),
            float(sigmas[ekf.FOCAL]),
            math.exp(shared[ekf.GATE_SCALE]),
            float(sigmas[ekf.GATE_SCALE]),
            math.exp(shared[ekf.ODOMETRY_SCALE]),
            float(sigmas[ekf.ODOMETRY_SCALE]),
            shared[ekf.DRIFT],
            sigmas[ekf.DRIFT],
        )
