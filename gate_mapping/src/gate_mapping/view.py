"""The measurement model: one image's detections as poses in the odometry frame."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Sequence

import numpy as np

from gate_mapping import ekf
from gate_mapping.camera_errors import (
    CAMERA_TURN,
    FOCAL,
    GATE_SCALE,
    READOUT,
    TIME_OFFSET,
    camera_turn,
    exposure_delays,
    gate_zoom,
    image_rows,
)
from gate_mapping.ekf import DRIFT, ODOMETRY_SCALE, TILT
from gate_mapping.states import Variable, laid_out
from racing_common.camera import Camera, Mount
from racing_common.gate_pose import solve_gate, solve_tilted_gate, yaw_period
from racing_common.geometry import (
    Array,
    quaternion_from_rotation_vector,
    rotation_matrix,
    wrap_angle,
)
from racing_common.settings import MappingSettings
from racing_common.signals import GateMeasurement, State
from racing_common.track import Gate

_MIN_LEVEL_SHARE = 0.05  # of a normal's length; a steeper one says nothing of the heading
_MAX_HEADING_GAIN = 1e3
_VARIANCES = (1e-8, 1e3)  # m² and rad², the limits that keep the filter well conditioned
_TILT_ERROR = 0.05  # rad of yaw, as no gate has quite the tilt that the track states
_MAX_MISFIT = math.log(2)  # between a measurement's range and that of its corners
_MAX_RESIZE = math.log(20)  # and that of its corners as a gate of another size


@dataclass(frozen=True, eq=False)
class Detections:
    """An image's m detections in the odometry frame. A first axis may run over gate sizes."""

    poses: Array  # (..., m, 4): x, y, z, and yaw modulo π
    noises: Array  # (..., m, 4, 4)
    vagueness: Array  # (m,) from 0, for a sigma like a real gate's, to 1

    def select(self, kinds: Array, numbers: Array) -> Detections:
        """Some of the detections, each as a gate of one size."""
        index = kinds, numbers
        return Detections(self.poses[index], self.noises[index], self.vagueness[numbers])


class View:
    """The camera as it took one image, corrected by the filter's shared states.

    The paper keeps a measurement in the body frame and turns the state, ``H = diag(Rᵀ, 1)``.
    Turning the measurement instead gives the same update, with ``H = I`` for the gate.
    """

    def __init__(
        self,
        stamp: float,
        state: State,
        shared: Array,
        mount: Mount,
        lens: Camera,
        flown: float = 0.0,
        weight: float = 1.0,
    ) -> None:
        """``state`` is near the exposure. The filter has been predicted ``flown`` metres on.

        ``lens`` is the vehicle file's. It only tells roughly which row a ray falls on.
        ``weight`` is how much the image counts as evidence, so that a faster camera gives no more.
        """
        self.stamp, self.weight = stamp, weight
        self._shared, self._mount, self._lens, self._flown = shared.copy(), mount, lens, flown
        self._lead = stamp - state.stamp  # s
        self._scale = math.exp(GATE_SCALE.of(shared) + ODOMETRY_SCALE.of(shared))
        tilt = quaternion_from_rotation_vector(np.append(TILT.of(shared), 0.0))
        body = rotation_matrix(tilt) @ state.rotation
        self._rotation = body @ camera_turn(shared)  # of a measurement's axes
        self._rates, self._velocity = body @ state.rates_body, state.velocity
        self._spin = cross_matrices(self._rates[None])[0].T  # points @ spin is rates × points
        self.position: Array = state.position + body @ mount.position
        self.optical: Array = self._rotation @ mount.body_from_optical  # the axes, as columns

    def observe(
        self,
        gates: Sequence[GateMeasurement],
        sizes: Sequence[tuple[float, float]],
        settings: MappingSettings,
    ) -> tuple[Array, Array]:
        """The poses (sizes, m, 4) and covariances of m detections, if they had each of the sizes.

        The detector has assumed the first size.
        """
        if not gates:
            return np.zeros((len(sizes), 0, 4)), np.zeros((len(sizes), 0, 4, 4))
        means = np.array([gate.mean for gate in gates])
        variances = np.minimum(
            np.maximum([gate.variance for gate in gates], _VARIANCES[0]), _VARIANCES[1]
        )
        rays = np.minimum(np.maximum([gate.corners_body for gate in gates], -1.0), 1.0)
        corners = self._at_exposure(rays * (self._scale * means[:, :1, None]))
        with np.errstate(all="ignore"):
            raw, corrected = solve_gate(np.array([rays, corners]), sizes[0])
            solved = np.array([corrected, *(solve_gate(corners, size) for size in sizes[1:])])
            # A detector may know better than its corners, so only the change is taken from them,
            # and none if they do not fit its range.
            ratios = np.concatenate([raw[None], solved])[..., 0] / means[:, 0]
            fits = np.isfinite(solved.sum(axis=2)) & (np.abs(np.log(ratios[0])) < _MAX_MISFIT)
            fits &= np.abs(np.log(ratios[1:])) < _MAX_RESIZE
            changed = means + np.where(fits[..., None], solved - raw, 0.0)
        results = [self._poses(each, means, variances, settings) for each in changed]
        poses, covariances = zip(*results)
        return np.array(poses), np.array(covariances)

    def heading(self, measurement: GateMeasurement, frame: Gate) -> tuple[float, float]:
        """The yaw and its variance, if the detection has the tilt of ``frame``.

        Of the yaws that look alike, it is the nearest to that frame's.
        """
        tilt, (distance, of_range) = (
            frame.moved_to(frame.position, 0.0).rotation,
            (measurement.mean[0], measurement.variance[0]),
        )
        corners = self._at_exposure(measurement.corners_body[None] * (self._scale * distance))
        with np.errstate(all="ignore"):
            fit = solve_tilted_gate(
                corners @ self._rotation.T,
                frame.size,
                tilt,
                np.array([math.sqrt(of_range) / distance]),
            )
        turn = wrap_angle(float(fit.yaws[0]) - frame.yaw, yaw_period(frame.size, tilt))
        variance = float(fit.yaw_sigmas[0]) ** 2 + _TILT_ERROR**2
        is_usable = math.isfinite(turn + variance) and abs(turn) < math.pi / 2
        return (frame.yaw + turn, variance) if is_usable else (frame.yaw, _VARIANCES[1])

    def jacobians(self, points: Array) -> Array:
        """The derivatives (n, 4, shared states) of the poses observed at ``points`` (n, 3)."""
        levers = points - self.position
        turns = np.zeros((len(levers), 4, 3))
        turns[:, :3], turns[:, 3, 2] = cross_matrices(-levers), 1.0
        sweeps = turns @ self._rates
        sweeps[:, :3] += self._velocity
        stretch, zoom = np.zeros((2, len(levers), 4))
        stretch[:, :3], zoom[:, :3] = levers, gate_zoom(levers, self.optical[:, 2])
        derivatives: dict[Variable, Array] = {
            CAMERA_TURN: turns @ self._rotation,
            TIME_OFFSET: sweeps,
            READOUT: sweeps * image_rows(self._lens, levers @ self.optical)[:, None],
            FOCAL: zoom,
            GATE_SCALE: stretch,
            ODOMETRY_SCALE: stretch,
            TILT: turns[:, :, :2],
            DRIFT: ekf.rigid_motion(levers) * self._flown,
        }
        return laid_out((len(levers), 4, ekf.SHARED), derivatives)

    def _at_exposure(self, corners_body: Array) -> Array:
        """Where corners (m, 4, 3) stood at the state's time, each seen when its row was exposed."""
        rows = image_rows(self._lens, corners_body @ self._mount.body_from_optical).reshape(
            -1, 4, 1
        )
        sweeps = corners_body @ self._rotation.T @ self._spin + self._velocity
        delays = self._lead + exposure_delays(self._shared, rows)
        corners: Array = corners_body + delays * (sweeps @ self._rotation)
        return corners

    def _poses(
        self, corrected: Array, means: Array, variances: Array, settings: MappingSettings
    ) -> tuple[Array, Array]:
        distance = self._scale * np.abs(corrected[:, 0])
        (sp, sa, sh), (cp, ca, ch) = np.sin(corrected[:, 1:].T), np.cos(corrected[:, 1:].T)
        zero = np.zeros(len(distance))
        # The derivatives of the position by r, θ and ψ, as directions; and the gate's own y axis.
        axes_body = [[sp * ca, sp * sa, cp], [cp * ca, cp * sa, -sp], [-sp * sa, sp * ca, zero]]
        axes = np.array([*axes_body, [-sh, ch, zero]]).transpose(2, 0, 1) @ self._rotation.T
        levers, across = axes[:, 0] * distance[:, None], axes[:, 3]

        poses = np.empty((len(distance), 4))
        zoom = FOCAL.of(self._shared) * gate_zoom(levers, self.optical[:, 2])
        poses[:, :3] = self.position + levers + zoom
        poses[:, 3] = np.arctan2(-across[:, 0], across[:, 1])
        poses += ekf.rigid_motion(levers) @ (DRIFT.of(self._shared) * self._flown)

        errors = np.zeros((len(distance), 5, 4))  # independent ones, as rows
        lengths = np.sqrt(variances[:, :3]) * distance[:, None]
        lengths[:, 0] /= means[:, 0]
        errors[:, :3, :3] = axes[:, :3] * lengths[:, :, None]
        errors[:, 3, :3] = (levers @ self._spin + self._velocity) * settings.stamp_sigma
        # Tilt squeezes some headings together; trusting those more would magnify attitude errors.
        level = across[:, 0] ** 2 + across[:, 1] ** 2
        gain = np.maximum(abs(self._rotation[2, 2]) / np.maximum(level, _MIN_LEVEL_SHARE), 1.0)
        gain[level < _MIN_LEVEL_SHARE] = _MAX_HEADING_GAIN
        errors[:, 4, 3] = np.hypot(gain * np.sqrt(variances[:, 3]), settings.attitude_sigma)
        covariances = errors.swapaxes(1, 2) @ errors
        covariances[:, :3, :3] += (
            np.eye(3) * (settings.attitude_sigma * distance[:, None, None]) ** 2
        )
        return poses, covariances


def cross_matrices(vectors: Array) -> Array:
    """For each vector v (n, 3), the matrix that takes u to v × u."""
    matrices = np.zeros((len(vectors), 3, 3))
    matrices[:, (2, 0, 1), (1, 2, 0)] = vectors
    matrices[:, (1, 2, 0), (2, 0, 1)] = -vectors
    return matrices
