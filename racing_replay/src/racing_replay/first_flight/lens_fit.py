"""Fits a lens to views of a flat board, by Zhang's method (2000) on rays instead of pixels.

OpenCV's fisheye calibration fails on views near 90° off the axis, and gives no covariance. Here
both models are `Camera` itself, so the lens is judged as the stack will use it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from racing_common.camera import Camera
from racing_common.geometry import Array
from racing_replay.first_flight.chessboard import MIN_VIEWS, Views

PINHOLE, FISHEYE = "plumb_bob", "equidistant"
# The sigmas of the coefficients around zero, which keep a polynomial tame where no board was seen.
_PRIORS = {PINHOLE: (1.0, 1.0, 0.01, 0.01, 0.5), FISHEYE: (0.5, 0.2, 0.05, 0.01)}
_FOCAL_GUESSES = np.geomspace(0.18, 4, 14)  # image widths
_ITERATIONS, _CONVERGED = 60, 1e-5
_OUTLIER = 3.0  # times the median error, from which a corner counts less and a view not at all
_MIN_ERROR = 0.05  # px; no corner is found better
_CLEARLY_BETTER = 0.9  # of the other model's error


@dataclass(frozen=True, eq=False)
class LensFit:
    """A lens, and how well the views determine it."""

    camera: Camera
    corners: Array  # (views, n, 2) px, of the views that were used
    errors: Array  # (views, n) px
    lit: Array  # as in `Views`
    values: Array  # the focal lengths, the centre and the coefficients
    covariance: Array  # of those

    @property
    def error(self) -> float:
        """The RMS distance in pixels between a corner and its projection."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def focal_sigma(self) -> float:
        """As a share of the focal length."""
        return float(np.sqrt(self.covariance[0, 0]) / self.values[0])

    @cached_property
    def bearing_sigma_deg(self) -> float:
        """The sigma of a ray's direction, which nine tenths of the image are within.

        A turn of the whole camera is left out, since the mount is fitted to flights.
        """
        camera, size = self.camera, (self.camera.width, self.camera.height)
        pixels = (np.argwhere(self.lit)[:, ::-1] + 0.5) / self.lit.shape[::-1] * size
        rays, variances = camera.rays(pixels), np.zeros(len(pixels))
        squares, directions = np.linalg.eigh(self.covariance)
        for step in (directions * np.sqrt(np.maximum(squares, 0))).T:
            moved = _camera(size, camera.model, self.values + step).rays(pixels)
            turn = _nearest_rotation(rays.T @ moved)
            variances += ((moved @ turn.T - rays) ** 2).sum(1)
        return float(np.degrees(np.sqrt(np.quantile(variances, 0.9))))


def fit_lens(views: Views) -> LensFit:
    """The model with clearly the smaller error; in a tie the pinhole, unless far less sure."""
    count, rows, columns, _ = views.corners.shape
    board = np.mgrid[:rows, :columns].reshape(2, -1).T[:, ::-1] - (columns / 2, rows / 2)
    board = np.column_stack([board, np.zeros(len(board))])
    corners = views.corners.reshape(count, -1, 2)
    fisheye = _Problem(views.size, FISHEYE, board, corners)
    values, poses = fisheye.solve(*fisheye.guess())
    per_view = np.sqrt((fisheye.misses(values, poses) ** 2).sum(2).mean(1))
    limit = max(_OUTLIER * max(np.median(per_view), _MIN_ERROR), np.sort(per_view)[MIN_VIEWS - 1])
    is_kept = per_view <= limit  # the others are blurred, sheared by the shutter, or misread
    fits = []
    for model, start in (FISHEYE, values), (PINHOLE, np.append(values[:4], np.zeros(5))):
        problem = _Problem(views.size, model, board, corners[is_kept])
        fits.append(problem.result(*problem.solve(start, poses[is_kept]), views.lit))
    wide, narrow = fits
    if min(wide.error, narrow.error) < _CLEARLY_BETTER * max(wide.error, narrow.error):
        return min(fits, key=lambda fit: fit.error)
    return wide if wide.bearing_sigma_deg < narrow.bearing_sigma_deg / 2 else narrow


@dataclass(frozen=True, eq=False)
class _Problem:
    """The unknowns are a lens's values, and for each view a rotation vector and a position."""

    size: tuple[int, int]
    model: str
    board: Array  # (n, 3) squares
    corners: Array  # (views, n, 2) px

    def misses(self, values: Array, poses: Array) -> Array:
        """From each corner to its projection, (views, n, 2) px."""
        rotations = Rotation.from_rotvec(poses[:, :3]).as_matrix()
        points = self.board @ rotations.transpose(0, 2, 1) + poses[:, None, 3:]
        pixels = _camera(self.size, self.model, values).project(points)
        return np.asarray(pixels.reshape(self.corners.shape) - self.corners)

    def guess(self) -> tuple[Array, Array]:
        """The best of several ideal lenses, with the poses that go with it."""
        (width, height), guesses = self.size, []
        for focal in _FOCAL_GUESSES * width:
            values = np.r_[focal, focal, width / 2, height / 2, np.zeros(len(_PRIORS[self.model]))]
            camera = _camera(self.size, self.model, values)
            poses = np.array([_pose(self.board, camera.rays(view)) for view in self.corners])
            guesses.append((values, poses))
        return min(guesses, key=lambda guess: float(np.abs(self.misses(*guess)).mean()))

    def solve(self, values: Array, poses: Array) -> tuple[Array, Array]:
        """Levenberg-Marquardt with Cauchy's loss, whose scale follows the errors down."""
        damping = 1e-3
        for _ in range(_ITERATIONS):
            scale = self._scale(values, poses)
            cost = self._cost(values, poses, scale)
            information, gradient = self._normal_equations(values, poses, scale)
            for _ in range(12):
                damped = information + damping * np.diag(np.diag(information) + 1e-9)
                step = -np.linalg.solve(damped, gradient)
                trial = values + step[: len(values)], poses + step[len(values) :].reshape(-1, 6)
                gain = cost - self._cost(*trial, scale)
                damping *= 0.1 if gain > 0 else 10
                if gain > 0:
                    values, poses = trial
                    break
            if not gain > _CONVERGED * cost:
                break
        return values, poses

    def result(self, values: Array, poses: Array, lit: Array) -> LensFit:
        """Neighbouring corners err alike, so the jackknife's covariance over whole views is added
        to that of independent corners."""
        scale, count = self._scale(values, poses), len(values)
        parts = []
        for index in range(len(poses)):
            view = _Problem(self.size, self.model, self.board, self.corners[index : index + 1])
            matrix, gradient = view._normal_equations(values, poses[[index]], scale, 1 / len(poses))
            through_pose = matrix[:count, count:] @ np.linalg.pinv(matrix[count:, count:])
            matrix = matrix[:count, :count] - through_pose @ matrix[count:, :count]
            parts.append((matrix, gradient[:count] - through_pose @ gradient[count:]))
        information = np.sum([matrix for matrix, _ in parts], axis=0)
        shifts = np.array([np.linalg.solve(information - each, pull) for each, pull in parts])
        covariance = np.linalg.inv(information) + shifts.T @ shifts
        errors = np.linalg.norm(self.misses(values, poses), axis=2)
        camera = _camera(self.size, self.model, values)
        return LensFit(camera, self.corners, errors, lit, values, covariance)

    def _scale(self, values: Array, poses: Array) -> float:
        errors = np.linalg.norm(self.misses(values, poses), axis=2)
        return max(float(np.median(errors)), _MIN_ERROR)

    def _cost(self, values: Array, poses: Array, scale: float) -> float:
        squares = (self.misses(values, poses) ** 2).sum(2) / (_OUTLIER * scale) ** 2
        prior = ((values[4:] / _PRIORS[self.model]) ** 2).sum()
        return float(_OUTLIER**2 * np.log1p(squares).sum() + prior)

    def _normal_equations(
        self, values: Array, poses: Array, scale: float, prior_share: float = 1.0
    ) -> tuple[Array, Array]:
        """A view depends on the lens and its own pose alone, so all poses are varied at once."""
        misses, count, step = self.misses(values, poses), len(values), 1e-6
        moved = [self.misses(values + each, poses) for each in step * np.eye(count)]
        moved += [self.misses(values, poses + each) for each in step * np.eye(6)]
        weights = 1 / np.sqrt(scale**2 + (misses**2).sum(2, keepdims=True) / _OUTLIER**2)
        slopes = np.stack([(each - misses) * weights / step for each in moved], axis=-1)
        total = count + poses.size
        information, gradient = np.zeros((total, total)), np.zeros(total)
        for view, (slope, miss) in enumerate(zip(slopes, misses * weights)):
            own = np.r_[:count, count + 6 * view : count + 6 * view + 6]
            jacobian = slope.reshape(-1, len(own))
            information[np.ix_(own, own)] += jacobian.T @ jacobian
            gradient[own] += jacobian.T @ miss.ravel()
        prior = prior_share / np.square(_PRIORS[self.model])
        information[4:count, 4:count] += np.diag(prior)
        gradient[4:count] += prior * values[4:]
        return information, gradient


def _camera(size: tuple[int, int], model: str, values: Array) -> Camera:
    fx, fy, cx, cy, *coefficients = values.tolist()
    return Camera(*size, (fx, fy), (cx, cy), model, tuple(coefficients))


def _pose(board: Array, rays: Array) -> Array:
    """A board's pose from the homography that takes its corners to their rays."""
    plane = np.column_stack([board[:, :2], np.ones(len(board))])
    crossed = np.cross(rays[:, None], np.eye(3)).transpose(0, 2, 1)  # each ray's [r]×
    system = np.einsum("nij,nk->nijk", crossed, plane).reshape(-1, 9)
    homography = np.linalg.eigh(system.T @ system)[1][:, 0].reshape(3, 3)
    homography *= np.sign(np.sum(plane @ homography.T * rays))
    x, y, position = homography.T / np.linalg.norm(homography[:, :2], axis=0).mean()
    rotation = _nearest_rotation(np.column_stack([x, y, np.cross(x, y)]))
    return np.concatenate([Rotation.from_matrix(rotation).as_rotvec(), position])


def _nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left * (1, 1, np.linalg.det(left @ right)) @ right)
