"""Where a gate's corners should appear, how far off they were seen, and the Jacobian of that.

Errors are angles in the plane across the line of sight, so the lens plays no part. A detection's
eight errors are its centre's two and six of its shape, as these have very different noise.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from racing_common.geometry import UP, Array
from racing_replay.adjustment.observations import Detections, Observations

# What one detection depends on, in columns. TURN is the camera's, about its optical axes. ZOOM and
# SIZE are logarithms. SWELL is the angle by which the detector puts every corner too far out.
TURN, DELAY, READOUT, ZOOM, SWELL = slice(0, 3), 3, 4, 5, 6
POSITION, YAW, PITCH, ROLL, SIZE = slice(7, 10), 10, 11, 12, slice(13, 15)
SHIFT, TWIST = slice(15, 18), slice(18, 21)
CAMERA_COLUMNS, GATE_COLUMNS, COLUMNS = 7, 8, 21

_SIGNS = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])  # left and up, for each corner
_ORDERS = np.array([np.roll(np.arange(4)[::way], by) for way in (1, -1) for by in range(4)])
_MODES = np.array([[1 / 2] * 4, [1, -1, -1, 1], [1, 1, -1, -1], [1, -1, 1, -1]]) / 2
_TIME_STEP = 0.015  # s to either side, over which the image's motion is measured
_MIN_RANGE_SHARE = 0.005


def gate_axes(yaw: Array, pitch: Array, roll: Array) -> Array:
    """The rotation matrices (n, 3, 3) of gates."""
    axes: Array = Rotation.from_euler("ZYX", np.column_stack([yaw, -pitch, roll])).as_matrix()
    return axes


class Projection:
    """For some detections, about a mount that is nearly right."""

    def __init__(self, observations: Observations, seen: Detections, mount: Array) -> None:
        self._observations, self._seen, self._mount = observations, seen, mount
        self._sight = _unit(seen.corners.sum(axis=1))
        down = _unit(np.cross(self._sight, (1.0, 0.0, 0.0)))
        self._plane = np.stack([np.cross(down, self._sight), down], axis=2)  # (n, 3, 2)
        self._measured = seen.corners @ self._plane
        self._spokes = self._measured - self._measured.mean(axis=1, keepdims=True)
        lens = observations.camera.lens  # it tells only roughly which row a ray falls on
        rows = lens.project(seen.corners)[:, 1].reshape(-1, 4, 1) / lens.height - 0.5
        self._rows = np.clip(rows, -0.6, 0.6)

    def sigmas(self, values: Array) -> Array:
        """Of the errors (n, 8): the detector's own, with the attitude's noise and the stamps'."""
        seen, settings = self._seen, self._observations.settings
        sweeps = np.linalg.norm(self._in_camera(values)[2].mean(axis=1), axis=1) / seen.ranges
        centre = np.hypot(seen.bearing_sigmas, settings.stamp_sigma * sweeps)
        centre = np.hypot(centre, settings.attitude_sigma)
        extents = np.linalg.norm(self._spokes, axis=(1, 2))
        shape = extents * np.maximum(seen.range_shares, _MIN_RANGE_SHARE) + 1e-6
        return np.column_stack([centre] * 2 + [shape] * 6)

    def errors(self, values: Array) -> Array:
        """The predicted less the measured (n, 8), for each detection's `COLUMNS` of values."""
        return self._errors(values, self._in_camera(values)[0])[0]

    def linearised(self, values: Array) -> tuple[Array, Array]:
        """`errors`, and their Jacobians (n, 8, `COLUMNS`)."""
        points, optical, motion, arms, axes = self._in_camera(values)
        errors, order = self._errors(values, points)
        points, motion, arms = (np.take_along_axis(it, order, 1) for it in (points, motion, arms))

        moves = np.zeros((len(values), 4, COLUMNS, 3))  # of each corner, along the optical axes
        moves[:, :, TURN] = np.cross(points[:, :, None], np.eye(3))
        moves[:, :, DELAY], moves[:, :, READOUT] = motion, motion * self._rows
        moves[:, :, ZOOM, 2] = -points[..., 2]
        moves[:, :, POSITION], moves[:, :, SHIFT] = optical[:, None], -optical[:, None]
        from_body = points + self._observations.camera.mount.position @ self._mount
        moves[:, :, TWIST] = np.cross(from_body[:, :, None], optical[:, None])
        yaws = values[:, YAW]
        level = np.column_stack([np.sin(yaws), -np.cos(yaws), 0 * yaws])
        hinges = np.stack([np.broadcast_to(UP, level.shape), level, axes[..., 0]], axis=1)
        moves[:, :, YAW : ROLL + 1] = np.cross(hinges[:, None], arms[:, :, None]) @ optical[:, None]
        sides = axes[..., 1:].transpose(0, 2, 1)
        moves[:, :, SIZE] = (arms @ axes[..., 1:])[..., None] * (sides @ optical)[:, None]

        stretch = self._stretch(values)
        lengths = np.linalg.norm(points * stretch, axis=2, keepdims=True)
        rays = points * stretch / lengths
        slopes = self._plane[:, None] - rays[..., None] * (rays @ self._plane)[:, :, None]
        jacobians = moves @ (slopes * (stretch / lengths)[..., None])
        jacobians[:, :, SWELL] = _unit(self._spokes)
        jacobians = np.einsum("mk,nkcd->nmdc", _MODES, jacobians)
        return errors, jacobians.reshape(-1, 8, COLUMNS)

    def _in_camera(self, values: Array) -> tuple[Array, Array, Array, Array, Array]:
        """The corners along the optical axes, those axes, and the corners' velocity along them;
        then the corners from their gate's centre, and the gate's axes."""
        observations = self._observations
        axes = gate_axes(values[:, YAW], values[:, PITCH], values[:, ROLL])
        halves = np.exp(values[:, SIZE]) * observations.gate_size / 2
        arms = (_SIGNS * halves[:, None]) @ axes[..., 1:].transpose(0, 2, 1)
        corners = arms + (values[:, POSITION] - values[:, SHIFT])[:, None]
        twists = Rotation.from_rotvec(values[:, TWIST]).as_matrix()
        mount = self._mount @ Rotation.from_rotvec(values[0, TURN]).as_matrix()

        def view(lead: float) -> tuple[Array, Array]:
            positions, rotations = observations.path.at(self._seen.stamps + values[:, DELAY] + lead)
            rotations = twists @ rotations
            cameras = positions + rotations @ observations.camera.mount.position
            return (corners - cameras[:, None]) @ (rotations @ mount), rotations @ mount

        motion = (view(_TIME_STEP)[0] - view(-_TIME_STEP)[0]) / (2 * _TIME_STEP)
        points, optical = view(0.0)
        order = self._order(points)
        rows = np.take_along_axis(self._rows, order.argsort(axis=1), 1)
        return points + motion * rows * values[0, READOUT], optical, motion, arms, axes

    def _errors(self, values: Array, points: Array) -> tuple[Array, Array]:
        order = self._order(points)
        rays = _unit(np.take_along_axis(points, order, 1) * self._stretch(values))
        errors = rays @ self._plane + values[0, SWELL] * _unit(self._spokes) - self._measured
        return (_MODES @ errors).reshape(-1, 8), order

    def _order(self, points: Array) -> Array:
        """Which of a gate's corners each measured one is (n, 4, 1). Any may be the first, and they
        run the other way round from behind."""
        flat = _unit(points) @ self._plane
        agreement = np.einsum("nokd,nkd->no", flat[:, _ORDERS], self._spokes)
        order: Array = _ORDERS[agreement.argmax(axis=1)][..., None]
        return order

    @staticmethod
    def _stretch(values: Array) -> Array:
        return np.array([1.0, 1.0, np.exp(-values[0, ZOOM])])


def _unit(vectors: Array) -> Array:
    units: Array = vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12)
    return units
