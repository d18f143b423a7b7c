"""A spherical measurement as the filters take it: Cartesian, with its covariance."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from racing_common.geometry import Array, from_spherical, norm, wrap_angle
from racing_common.settings import MappingSettings
from racing_common.signals import State

_MIN_LEVEL_SHARE = 0.05  # of a normal's length; a steeper one says nothing of the heading


@dataclass(frozen=True, eq=False)
class Observation:
    """A gate's pose (x, y, z, yaw modulo π) in the odometry frame, as one image shows it.

    The paper keeps the measurement in the body frame and turns the state, ``H = diag(Rᵀ, 1)``.
    Turning the measurement instead gives the same update with ``H = I``, and lets observations
    from different poses be compared.
    """

    stamp: float
    pose: Array
    covariance: Array
    range: float  # m

    @cached_property
    def sigma(self) -> float:
        """The expected error of its position, in metres."""
        return math.sqrt(self.covariance[:3, :3].trace())

    def offset_from(self, pose: Array) -> Array:
        """The innovation: this pose less another, with the yaw wrapped."""
        offset: Array = self.pose - pose
        offset[3] = wrap_angle(offset[3], math.pi)
        return offset


def spherical_jacobian(mean: Array) -> Array:
    """The derivative of the Cartesian position by (r, θ, ψ)."""
    distance, polar, azimuth = mean[:3].tolist()
    sp, cp, sa, ca = (math.sin(polar), math.cos(polar), math.sin(azimuth), math.cos(azimuth))
    return np.array(
        [
            [sp * ca, distance * cp * ca, -distance * sp * sa],
            [sp * sa, distance * cp * sa, distance * sp * ca],
            [cp, -distance * sp, 0.0],
        ]
    )


def observe(
    mean: Array, variance: Array, state: State, camera_body: Array, settings: MappingSettings
) -> Observation:
    """The observation for a measurement (r, θ, ψ, φ) taken in ``state``."""
    rotation, distance = state.rotation, float(mean[0])
    position = state.position + rotation @ (camera_body + from_spherical(mean))
    yaw, yaw_gain = _heading(float(mean[3]), rotation)

    pointing = math.hypot(settings.attitude_sigma, settings.stamp_sigma * norm(state.rates_body))
    pose_variance = (pointing * distance) ** 2 + (settings.stamp_sigma * norm(state.velocity)) ** 2
    jacobian = rotation @ spherical_jacobian(mean)
    covariance = np.zeros((4, 4))
    covariance[:3, :3] = (jacobian * variance[:3]) @ jacobian.T + pose_variance * np.eye(3)
    covariance[3, 3] = yaw_gain**2 * variance[3] + pointing**2
    return Observation(state.stamp, np.append(position, yaw), covariance, distance)


def _heading(azimuth_body: float, rotation: Array) -> tuple[float, float]:
    """The yaw of a level normal that has this azimuth in the body, and its derivative."""
    across = rotation @ (-math.sin(azimuth_body), math.cos(azimuth_body), 0.0)
    level = across[0] ** 2 + across[1] ** 2
    gain = abs(rotation[2, 2]) / level if level > _MIN_LEVEL_SHARE else math.inf
    # Tilt squeezes some headings together; trusting those more would magnify attitude errors.
    return math.atan2(-across[0], across[1]), min(max(gain, 1.0), 1e3)
