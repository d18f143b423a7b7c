"""Where a camera sits on the vehicle, and how its lens maps rays to pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Tuple

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import Array, quaternion_from_euler, rotation_matrix

_FORWARD_FROM_OPTICAL = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
_TABLE_SIZE = 8192  # samples of a lens's radial curve
_MIN_SLOPE = 0.1  # of that curve; where it gets flatter, the polynomial is no longer valid
_MIN_DEPTH = 1e-6  # for a pinhole projection, as a share of the point's distance from the axis
_TANGENTIAL_STEPS = 6
_MODELS = ("plumb_bob", "rational_polynomial", "equidistant")


@dataclass(frozen=True)
class Mount:
    """A camera's pose in the body frame. With no angles it looks along x, upright."""

    position: Tuple[float, float, float] = (0.0, 0.0, 0.0)  # m
    tilt_deg: float = 0.0  # upwards
    pan_deg: float = 0.0  # to the left
    roll_deg: float = 0.0  # clockwise, seen from behind

    def __post_init__(self) -> None:
        vars(self)["position"] = numbers(self.position, 3, "Mount.position")
        for name in ("tilt_deg", "pan_deg", "roll_deg"):
            (vars(self)[name],) = numbers(getattr(self, name), 1, f"Mount.{name}")

    @cached_property
    def orientation(self) -> Array:
        """The quaternion of the camera's link frame (x forward, z up)."""
        return quaternion_from_euler(*np.radians([self.roll_deg, -self.tilt_deg, self.pan_deg]))

    @cached_property
    def body_from_optical(self) -> Array:
        """The matrix that turns optical vectors into body vectors."""
        matrix: Array = rotation_matrix(self.orientation) @ _FORWARD_FROM_OPTICAL
        return matrix


@dataclass(frozen=True)
class Camera:
    """Intrinsics as ROS and OpenCV define them: pixel (0, 0) is the top left pixel's centre.

    A distortion polynomial is valid only where it was fitted, and often turns back further out.
    Past that point the radial curve is extended linearly, so that projection stays invertible.
    """

    width: int
    height: int
    focal: tuple[float, float]  # px
    centre: tuple[float, float]  # px
    model: str = "plumb_bob"  # or rational_polynomial, or equidistant
    distortion: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        size = numbers((self.width, self.height), 2, "Camera.width and height", is_positive=True)
        if any(side % 1 for side in size):
            raise InputError(f"Camera.width and height must be whole numbers, not {size}")
        if self.model not in _MODELS:
            raise InputError(f"Camera.model must be {' or '.join(_MODELS)}, not {self.model!r:.40}")
        vars(self).update(
            width=int(size[0]),
            height=int(size[1]),
            focal=numbers(self.focal, 2, "Camera.focal", is_positive=True),
            centre=numbers(self.centre, 2, "Camera.centre"),
            distortion=numbers(self.distortion, None, "Camera.distortion"),
        )

    @classmethod
    def pinhole(cls, width: int, height: int, field_of_view_deg: float = 90.0) -> Camera:
        """An ideal camera with the given horizontal field of view."""
        across, down = numbers((width, height), 2, "Camera.width and height", is_positive=True)
        (angle,) = numbers(field_of_view_deg, 1, "field_of_view_deg")
        if not 0 < angle < 180:
            raise InputError(f"a pinhole's field_of_view_deg must be from 0 to 180, not {angle:g}")
        focal = across / 2 / math.tan(math.radians(angle) / 2)
        return cls(width, height, (focal, focal), ((across - 1) / 2, (down - 1) / 2))

    @cached_property
    def matrix(self) -> Array:
        """The camera matrix K."""
        (fx, fy), (cx, cy) = self.focal, self.centre
        return np.array([[fx, 0.0, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]])

    def project(self, points_optical: Array) -> Array:
        """The pixels (n, 2) of points (n, 3).

        An equidistant lens projects every direction. The other models put points behind the camera
        far outside the image.
        """
        x, y, z = np.asarray(points_optical, float).reshape(-1, 3).T
        offset = np.maximum(np.hypot(x, y), 1e-12)
        if self.model == "equidistant":
            ideal = np.arctan2(offset, z)
        else:
            ideal = offset / np.maximum(z, _MIN_DEPTH * offset)
        direction = np.exp(1j * np.arctan2(y, x))
        plane = direction * self._radial(ideal) + self._tangential(direction * ideal)
        if self._sensor_tilt is not None:
            plane = _warp(self._sensor_tilt, plane)
        pixels: Array = np.column_stack([plane.real, plane.imag]) * self.focal + self.centre
        return pixels

    def rays(self, pixels: Array) -> Array:
        """The optical unit vectors (n, 3) along which pixels (n, 2) look."""
        x, y = ((np.asarray(pixels, float).reshape(-1, 2) - self.centre) / self.focal).T
        plane = x + 1j * y
        if self._sensor_tilt is not None:
            plane = _warp(np.linalg.inv(self._sensor_tilt), plane)
        ideal = self._without_radial(plane)
        for _ in range(_TANGENTIAL_STEPS if self._is_asymmetric else 0):
            ideal = self._without_radial(plane - self._tangential(ideal))
        radius = np.abs(ideal)
        if self.model == "equidistant":
            across, along = ideal * np.sinc(radius / math.pi), np.cos(radius)
        else:
            along = 1 / np.sqrt(1 + radius * radius)
            across = ideal * along
        return np.column_stack([across.real, across.imag, along])

    def contains(self, pixels: Array) -> Array:
        """Which of the pixels (..., 2) lie in the image."""
        inside: Array = (pixels >= -0.5) & (pixels <= (self.width - 0.5, self.height - 0.5))
        return np.asarray(inside.all(axis=-1))

    def _radial(self, ideal: Array) -> Array:
        return _interpolate(ideal, *self._curve) if any(self.distortion) else ideal

    def _without_radial(self, plane: Array) -> Array:
        if not any(self.distortion):
            return plane
        radius = np.maximum(np.abs(plane), 1e-12)
        ideal: Array = plane * (_interpolate(radius, *self._curve[::-1]) / radius)
        return ideal

    def _tangential(self, ideal: Array) -> Array | float:
        """Tangential and thin-prism distortion of points x + iy, clamped past the valid radius."""
        if not self._is_asymmetric:
            return 0.0
        end = self._curve[0][-1]
        held = ideal * (end / np.maximum(np.abs(ideal), end))
        _, _, p1, p2, _, _, _, _, s1, s2, s3, s4 = (*self.distortion, *(0.0,) * 12)[:12]
        square = np.abs(held) ** 2
        shift: Array = square * (complex(2 * p2 + s1, 2 * p1 + s3) + complex(s2, s4) * square)
        shift += complex(p2, -p1) * held * held
        return shift

    @cached_property
    def _is_asymmetric(self) -> bool:
        return self.model != "equidistant" and any(self.distortion[2:4] + self.distortion[8:12])

    @cached_property
    def _sensor_tilt(self) -> Array | None:
        """The homography of the last two of OpenCV's 14 coefficients, if there are any."""
        if not any(self.distortion[12:]):
            return None
        turn = rotation_matrix(quaternion_from_euler(-self.distortion[12], -self.distortion[13]))
        x, y, z = turn[:, 2]
        homography: Array = np.array([[z, 0, -x], [0, z, -y], [0, 0, 1]]) @ turn
        return homography

    @cached_property
    def _curve(self) -> tuple[Array, Array]:
        """A table of undistorted and distorted radii, over the range where it is monotonic."""
        k = (*self.distortion, *(0.0,) * 8)
        if self.model == "equidistant":
            ideal = np.linspace(0, math.pi, _TABLE_SIZE)
            gain = np.polyval([k[3], k[2], k[1], k[0], 1], ideal**2)
        else:
            ideal = np.tan(np.linspace(0, math.radians(80), _TABLE_SIZE))
            gain = np.polyval([k[4], k[1], k[0], 1], ideal**2)
            gain = gain / np.polyval([k[7], k[6], k[5], 1], ideal**2)
        distorted = ideal * gain
        flat = np.flatnonzero(~(np.diff(distorted) > _MIN_SLOPE * np.diff(ideal)))
        end = max(int(flat[0]) + 1, 2) if flat.size else _TABLE_SIZE
        return ideal[:end], distorted[:end]


def numbers(value: Any, count: int | None, what: str, is_positive: bool = False) -> Any:
    """A caller's list, array or single number, as a tuple of ``count`` finite floats."""
    try:
        floats = tuple(np.asarray(value, float).ravel().tolist())
    except (TypeError, ValueError, OverflowError):
        floats = (math.nan,)
    least = 0 if is_positive else -math.inf
    if count not in (None, len(floats)) or not all(least < each < math.inf for each in floats):
        kind = "positive" if is_positive else "finite"
        wanted = f"a {kind} number" if count == 1 else f"{count or 'only'} {kind} numbers"
        raise InputError(f"{what} must be {wanted}, not {value!r:.60}")
    return floats


def _warp(homography: Array, plane: Array) -> Array:
    """Maps points x + iy. Those far outside the image stay on their own side of it."""
    x, y, scale = homography @ np.array([plane.real, plane.imag, np.ones(len(plane))])
    warped: Array = (x + 1j * y) / np.clip(scale, 0.5, 2.0)
    return warped


def _interpolate(x: Array, xs: Array, ys: Array) -> Array:
    """Interpolates a rising curve. Past its end, follows the line from the origin through it."""
    return np.where(x < xs[-1], np.interp(x, xs, ys), x * (ys[-1] / xs[-1]))
