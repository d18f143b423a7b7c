"""The camera's mount and timing, and the odometry's scale, from the gate filters' estimates."""

from __future__ import annotations

import math
from typing import Sequence

import numpy as np

from gate_mapping import ekf
from gate_mapping.calibration import PRIOR_SIGMAS, Calibration
from gate_mapping.camera_errors import CAMERA_TURN, READOUT, TIME_OFFSET
from racing_common.geometry import Array
from racing_common.vehicle import Vehicle
from racing_replay.calibration.estimates import Estimate

_KEYS = (
    *((f"camera.mount.{angle}_deg", "deg") for angle in ("tilt", "pan", "roll")),
    *(("camera.time_offset", "s"), ("camera.readout_time", "s"), ("odometry_scale", "")),
)


def camera_estimates(flights: Sequence[Calibration], vehicle: Vehicle) -> list[Estimate]:
    """Combines what the map of each flight learnt. Each began from the vehicle file's values."""
    camera, mount = vehicle.camera, vehicle.camera.mount
    angles = mount.tilt_deg, mount.pan_deg, mount.roll_deg
    before = np.array([*angles, camera.time_offset, camera.readout_time, vehicle.odometry_scale])
    others = PRIOR_SIGMAS[[TIME_OFFSET.at, READOUT.at, ekf.ODOMETRY_SCALE.at]]
    prior_sigmas = np.append(np.degrees(PRIOR_SIGMAS[CAMERA_TURN.at]), others)
    information, shift = prior_sigmas**-2, np.zeros_like(before)
    for values, sigmas in map(_values_and_sigmas, flights):
        information = information + np.maximum(sigmas**-2 - prior_sigmas**-2, 0.0)
        shift += (values - before) / sigmas**2
    values = before + shift / information
    values[4] = max(values[4], 0.0)  # a readout takes no negative time
    rows = np.column_stack([before, values, information**-0.5, prior_sigmas]).tolist()
    return [Estimate(*names, *row) for names, row in zip(_KEYS, rows)]


def _values_and_sigmas(it: Calibration) -> tuple[Array, Array]:
    x, y, z = np.degrees(it.rotation_sigma)
    tilt = math.radians(it.mount.tilt_deg)
    roll = x / max(abs(math.cos(tilt)), 0.1)
    angles = it.mount.tilt_deg, it.mount.pan_deg, it.mount.roll_deg
    sigmas = y, math.hypot(z, roll * math.sin(tilt)), roll
    return (
        np.array([*angles, it.time_offset, it.readout_time, it.odometry_scale]),
        np.array([*sigmas, it.time_offset_sigma, it.readout_time_sigma, it.odometry_scale_sigma]),
    )
