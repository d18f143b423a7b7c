"""The camera's mount and timing, and the odometry's scale, from the batch fit of each flight."""

from __future__ import annotations

import math
from typing import Sequence

import numpy as np

from racing_common.geometry import UP, Array
from racing_common.mission import Mission
from racing_common.vehicle import Vehicle
from racing_replay.adjustment.alignment import MAX_DELAY
from racing_replay.adjustment.fit import Fit, Value
from racing_replay.calibration.estimates import Estimate
from racing_replay.diagnosis.course import match

# Each key, its unit, and how far off an uncalibrated file usually is.
_KEYS = (
    *((f"camera.mount.{angle}_deg", "deg", 1.5) for angle in ("tilt", "pan", "roll")),
    ("camera.time_offset", "s", 0.015),
    ("camera.readout_time", "s", 0.008),
    ("odometry_scale", "", 0.02),
)
_FLOORS = np.array([0.1, 0.1, 0.1, 0.0005, 0.001, 0.002])  # sigmas for what the fit doesn't model
_LEAST = np.array([-math.inf] * 3 + [-MAX_DELAY, 0.0, 0.8])  # that a vehicle file can state
_MOST = np.array([math.inf] * 3 + [MAX_DELAY, 0.05, 1.25])
_UNKNOWN = 1e3  # a sigma


def camera_estimates(
    flights: Sequence[tuple[Fit, Mission | None]], vehicle: Vehicle
) -> list[Estimate]:
    """Weighs each flight by its sigmas. A flight's mission, if it has one, gives its map."""
    camera, mount = vehicle.camera, vehicle.camera.mount
    angles = mount.tilt_deg, mount.pan_deg, mount.roll_deg
    before = np.array([*angles, camera.time_offset, camera.readout_time, vehicle.odometry_scale])
    rows = [(before, np.full(len(before), _UNKNOWN)), *(_found(*it, vehicle) for it in flights)]
    values, sigmas = np.array(rows).transpose(1, 0, 2)
    weights = sigmas**-2
    mean = np.clip(np.average(values, axis=0, weights=weights), _LEAST, _MOST)
    sigma = np.hypot(weights.sum(axis=0) ** -0.5, _FLOORS)
    table = np.column_stack([before, mean, sigma, [usual for _, _, usual in _KEYS]]).tolist()
    return [Estimate(key, unit, *row) for (key, unit, _), row in zip(_KEYS, table)]


def _found(fit: Fit, mission: Mission | None, vehicle: Vehicle) -> tuple[Array, Array]:
    scale = _scale(fit, mission) if mission else Value(1.0, _UNKNOWN)
    rows = [
        *zip((fit.mount.tilt_deg, fit.mount.pan_deg, fit.mount.roll_deg), fit.mount_sigmas),
        fit.time_offset,
        fit.readout_time,
        (vehicle.odometry_scale * scale.mean, scale.sigma),
    ]
    values, sigmas = np.array(rows).T
    return values, sigmas


def _scale(fit: Fit, mission: Mission) -> Value:
    """The fitted gates over the mapped ones, which may also be shifted and turned."""
    matched, stated = match(fit, mission), mission.track.map_sigma
    if len(matched) < 2:
        return Value(1.0, _UNKNOWN)
    places = np.array([mission.track.frames[frame].position for frame in matched])
    found = np.array([fit.landmarks[each].gate.position for each in matched.values()])
    chosen = (3 * np.array(list(matched.values()))[:, None] + np.arange(3)).ravel()
    sigma = stated or mission.settings.mapping.prior_sigma[0]
    covariance = fit.covariance[np.ix_(chosen, chosen)] + sigma**2 * np.eye(len(chosen))
    modes = [places, np.cross(UP, places), *(np.broadcast_to(it, places.shape) for it in np.eye(3))]
    design = np.reshape(modes, (len(modes), -1))
    weighted = np.linalg.solve(covariance, design.T).T
    spread = np.linalg.pinv(weighted @ design.T)
    return Value(float((spread @ weighted @ found.ravel())[0]), math.sqrt(spread[0, 0]))
