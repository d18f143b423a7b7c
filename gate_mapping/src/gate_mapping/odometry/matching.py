"""Puts an image's detections and the filter's gates to `associate`, by position."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Sequence

import numpy as np

from gate_mapping.association import NONE, associate, squared_distances
from gate_mapping.camera_errors import (
    CAMERA_TURN,
    GATE_SCALE,
    TIME_OFFSET,
    camera_turn,
)
from gate_mapping.odometry.filter import POSITION, ErrorStateFilter
from gate_mapping.odometry.landmarks import Landmarks
from racing_common.gate_pose import solve_gate
from racing_common.geometry import Array, from_spherical, norm
from racing_common.mission import Mission
from racing_common.signals import GateMeasurement

_RANGE_SLACK, _BEARING_SLACK = 0.04, 0.015  # of the range, and rad: for what the test leaves out
_FIT = 14.0  # squared Mahalanobis distance, which 99.7% of true matches are within
_UNMATCHED_COST = 20.0  # high, as `Trust` is what keeps false detections out
_IDENTITY = np.eye(3)


@dataclass(frozen=True, eq=False)
class Match:
    """A detection, and its likeliest gate or, if it fits none, the nearest."""

    measurement: GateMeasurement
    slot: int  # of the gate in the filter
    position: Array  # m, of the detection in the track's frame
    range: float  # m
    sigma: float  # m, of the detection's position
    gate_sigma: float  # m, of the gate's position relative to the vehicle
    squared_distance: float  # Mahalanobis

    @property
    def fits(self) -> bool:
        """Whether the detection may be of the gate where the filter has it."""
        return self.squared_distance < _FIT


class Matcher:
    """Allows for the uncertainty of the vehicle, the gates and the camera's calibration."""

    def __init__(self, mission: Mission) -> None:
        self._camera_body = np.array(mission.vehicle.camera.mount.position)
        self._sizes = [frame.size for frame in mission.track.frames]
        self._usual_size = mission.track.gate_size

    def match(
        self, belief: ErrorStateFilter, landmarks: Landmarks, gates: Sequence[GateMeasurement]
    ) -> list[Match]:
        """One match for each of an image's detections."""
        mean, covariance, rates = belief.mean, belief.covariance, belief.rates_body
        to_track = belief.rotation.dot(camera_turn(mean)).T * math.exp(GATE_SCALE.of(mean))
        camera = POSITION.of(mean) + belief.rotation.dot(self._camera_body)
        sizes = [self._sizes[frame] for frame in landmarks.frames.tolist()]
        sights = np.array([self._sights(each, sizes) for each in gates]).dot(to_track)
        offsets = sights + (camera - belief.gates[:, :3])  # (detections, slots, 3)

        pointing = _BEARING_SLACK**2 + CAMERA_TURN.block(covariance).trace() / 2
        pointing += TIME_OFFSET.variance(covariance) * rates.dot(rates) + belief.pointing_variance
        along = np.array([each.variance[0] / each.mean[0] ** 2 + _RANGE_SLACK**2 for each in gates])
        across = np.array([max(each.variance[1:3]) + pointing for each in gates])
        noises = (sights * along[:, None, None])[..., None] * sights[:, :, None]
        noises += (np.square(sights).sum(axis=2) * across[:, None])[..., None, None] * _IDENTITY
        jacobian = landmarks.relative_jacobians(belief)[:, :3].reshape(-1, len(mean))
        joint = jacobian.dot(covariance).dot(jacobian.T).reshape(len(sizes), 3, -1, 3)
        relative = np.einsum("kikj->kij", joint)
        distances = squared_distances(offsets, noises + relative)
        slots = associate(offsets, noises, joint, 0 * distances, _UNMATCHED_COST, _FIT**0.5)[0]
        slots = np.where(slots == NONE, np.square(offsets).sum(axis=2).argmin(axis=1), slots)

        matches = []
        for index, (measurement, slot) in enumerate(zip(gates, slots.tolist())):
            sight = sights[index, slot]
            matches.append(
                Match(
                    measurement,
                    slot,
                    camera + sight,
                    norm(sight),
                    norm(sight) * math.sqrt(along[index] + across[index]),
                    math.sqrt(abs(relative[slot].trace())),
                    float(distances[index, slot]),
                )
            )
        return matches

    def _sights(
        self, measurement: GateMeasurement, sizes: list[tuple[float, float]]
    ) -> list[Array]:
        """From the camera to the gate in the body frame, if it had each of these sizes."""
        by_size = {self._usual_size: from_spherical(measurement.mean)}
        for size in set(sizes) - {self._usual_size}:
            by_size[size] = from_spherical(solve_gate(measurement.corners_body, size))
        return [by_size[size] for size in sizes]
