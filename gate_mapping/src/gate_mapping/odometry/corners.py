"""The measurement model of a gate: the rays from the camera to its four corners."""

from __future__ import annotations

import math

import numpy as np

from gate_mapping.camera_errors import (
    CAMERA_TURN,
    FOCAL,
    GATE_SCALE,
    READOUT,
    TIME_OFFSET,
    camera_turn,
    exposure_delays,
    image_rows,
    ray_zoom,
)
from gate_mapping.odometry.filter import ATTITUDE, POSITION, STATES, VELOCITY, ErrorStateFilter
from gate_mapping.states import Variable, laid_out
from racing_common.gate_pose import NO_HEADING
from racing_common.geometry import Array, norm, rotation_matrix, yaw_rotation
from racing_common.inertial.preintegration import cross_matrix
from racing_common.signals import GateMeasurement
from racing_common.track import Gate
from racing_common.vehicle import OnboardCamera

_CORNER_FLOOR = 0.001  # rad, the least error of a corner: the lens is never known better
_SHAPE_ERROR = 0.01  # m by which a real gate's corner is off its rectangle
_STAMP_JITTER = 0.002  # s
_IN_VIEW_ERROR = 0.018  # of a side, for the visible corners of a gate that is partly in view
_IN_VIEW_SHARE = 0.4  # and at least this much of what the detector states for the whole gate
_ROBUST = 3.0  # squared Mahalanobis distance beyond which a detection counts for less
_RANGES = 0.9, 100.0  # m; nearer, no lens shows a whole gate, and detections are ghosts
_ITERATIONS = 4
_LINEAR = 0.04  # of the range: after a larger correction, the model is linearised again

_SIDES = np.array([[1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0], [1.0, -1.0]]) / 2  # left and up
_ORDERS = np.array([np.roll(way, k) for way in ([0, 1, 2, 3], [3, 2, 1, 0]) for k in range(4)])
_IDENTITY = np.eye(3)
_SHARED = np.tile(_IDENTITY, (4, 4))  # the covariance of an error that shifts all corners alike
_CROSS = np.array([cross_matrix(axis) for axis in _IDENTITY]).reshape(3, 9)


class CornerModel:
    """Compares unit rays in the track's frame, so that it holds for any lens."""

    def __init__(self, camera: OnboardCamera) -> None:
        self._camera_body = np.array(camera.mount.position)
        self._to_body, self._lens = camera.mount.body_from_optical, camera.lens

    def fuse(
        self,
        belief: ErrorStateFilter,
        measurement: GateMeasurement,
        slot: int,
        frame: Gate,
        repeats: float,
        outlier: float,
    ) -> float | None:
        """An iterated update by ``frame``, in ``slot``. Returns the innovation's squared
        Mahalanobis distance, of eight degrees of freedom, or None if that exceeds ``outlier``.

        ``repeats`` is the number of images that share this one's error.
        """
        rays_optical = measurement.corners_body.dot(self._to_body)
        rays_optical /= np.sqrt(np.square(rays_optical).sum(axis=1))[:, None]
        noise = self._noise(measurement, rays_optical) + belief.pointing_variance * _SHARED
        noise *= repeats
        mean, rotation, correction = belief.mean, belief.rotation, np.zeros(len(belief.mean))
        for _ in range(_ITERATIONS):
            residual, jacobian = self._linearise(belief, mean, rotation, rays_optical, slot, frame)
            flow = jacobian[:, TIME_OFFSET.at] * _STAMP_JITTER
            residual += jacobian.dot(correction)
            total = noise + flow[:, None] * flow
            innovation = belief.innovate(residual, jacobian, total)
            step, correction = innovation.correction - correction, innovation.correction
            moved = STATES.gate(slot).of(step)[:3] - POSITION.of(step)
            if norm(moved) < _LINEAR * measurement.mean[0]:
                break
            mean, orientation = belief.corrected(correction)
            rotation = rotation_matrix(orientation)
        distance = innovation.squared_distance
        if not distance < outlier:
            return None
        if distance > _ROBUST:  # the detector's errors are mostly small, with a heavy tail
            innovation = belief.innovate(residual, jacobian, total * (distance / _ROBUST) ** 2)
        belief.update(innovation, linearised_at=correction - step)
        return distance

    def _noise(self, measurement: GateMeasurement, rays_optical: Array) -> Array:
        """The corners' covariance (12, 12), from the detector's variances of range and bearing."""
        distance, polar = measurement.mean[:2].tolist()
        of_range, of_polar, of_azimuth, _ = measurement.variance.tolist()
        side = norm(rays_optical[0] - rays_optical[2]) / math.sqrt(2)
        own = np.full(4, side**2 * of_range / distance**2)
        shared = (of_polar + of_azimuth * math.sin(polar) ** 2) / 2
        visible = max((_IN_VIEW_ERROR * side) ** 2, _IN_VIEW_SHARE**2 * own[0])
        if own[0] > visible:
            # The detector guesses corners that are out of view, so they hold most of the error.
            in_view = self._lens.contains(self._lens.project(rays_optical))
            if 2 <= np.count_nonzero(in_view) < 4:
                own, shared = np.where(in_view, visible, 4 * own), min(shared, visible)
        own += _CORNER_FLOOR**2 + (_SHAPE_ERROR / distance) ** 2
        noise: Array = np.diag(own.repeat(3)) + shared * _SHARED
        return noise

    def _linearise(
        self,
        belief: ErrorStateFilter,
        mean: Array,
        rotation: Array,
        rays_optical: Array,
        slot: int,
        frame: Gate,
    ) -> tuple[Array, Array]:
        """The measured rays less the expected ones (12,), and the derivative of the expected."""
        gate = STATES.gate(slot)
        to_track = rotation.dot(camera_turn(mean)).dot(self._to_body)
        measured = rays_optical.dot(to_track.T)
        zoom = ray_zoom(measured, to_track[:, 2])
        measured += FOCAL.of(mean) * zoom

        axes = yaw_rotation(gate[3].of(mean) - frame.yaw).dot(frame.rotation)
        arms = _SIDES.dot((axes[:, 1:] * frame.size).T) * math.exp(GATE_SCALE.of(mean))
        sights = arms + (gate.of(mean)[:3] - POSITION.of(mean) - rotation.dot(self._camera_body))
        ranges = np.sqrt(np.square(sights).sum(axis=1))[:, None]
        expected = sights / ranges
        # The detector's first corner depends on the roll, and from behind the order is mirrored.
        order = _ORDERS[measured.dot(expected.T)[range(4), _ORDERS].sum(axis=1).argmax()]
        arms, ranges, expected = arms[order], ranges[order], expected[order]

        across = _IDENTITY - expected[:, :, None] * expected[:, None]
        by_point = across / ranges[:, :, None]
        by_turn = expected.dot(_CROSS).reshape(12, 3)
        by_gate = by_point.reshape(12, 3)
        flow = by_turn.dot(rotation.dot(belief.rates_body)) - by_gate.dot(VELOCITY.of(mean))
        rows = image_rows(self._lens, rays_optical).repeat(3)
        by_arm = by_point * arms[:, None]
        swings = by_point[:, :, 1] * arms[:, :1] - by_point[:, :, 0] * arms[:, 1:2]

        derivatives: dict[Variable, Array] = {
            gate: np.column_stack([by_gate, swings.ravel()]),
            POSITION: -by_gate,
            ATTITUDE: by_turn,
            CAMERA_TURN: by_turn.dot(rotation),
            TIME_OFFSET: flow,
            READOUT: flow * rows,
            FOCAL: -zoom.ravel(),
            GATE_SCALE: by_arm.sum(axis=2).ravel(),
        }
        jacobian = laid_out((12, len(mean)), derivatives)
        delays = exposure_delays(mean, rows) + (belief.image_stamp - belief.stamp)
        return np.matmul(across, measured[:, :, None]).ravel() - flow * delays, jacobian


def is_usable(measurement: GateMeasurement) -> bool:
    """Whether a detection is well-formed, and precise enough to say anything."""
    if not measurement.is_valid():
        return False
    distance, (of_range, of_polar, of_azimuth, of_heading) = (
        measurement.mean[0],
        measurement.variance.tolist(),
    )
    lengths = [math.hypot(*ray) for ray in measurement.corners_body.tolist()]
    return bool(
        _RANGES[0] < distance < _RANGES[1]
        and max(of_range / distance**2, of_polar, of_azimuth) < 1
        and of_heading < NO_HEADING  # a hoop's corners would confirm the attitude that placed them
        and 0.9 < min(lengths) <= max(lengths) < 1.1
    )
