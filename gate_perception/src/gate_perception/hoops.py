"""Finds a hoop near where the map expects one. The networks know only frames with corners.

The image is read on the plane in which the hoop should lie. There it is nearly a circle, whose
bar's middle has a radius of about 1, and points are complex numbers. A search over that plane finds
the likeliest ring, and favours no place. Spokes across the ring then each find a bar by themselves,
and it is a hoop only if most of them agree on one ellipse.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from gate_perception import quads
from gate_perception.expectation import ExpectedGate
from gate_perception.pyramid import Pyramid
from racing_common.camera import Camera
from racing_common.geometry import Array

_SIDE, _UNIT = 64, 11.0  # px of the searched patch: its side, and the expected radius
_GRID_STEP = 8  # px of the patch between the points that are projected exactly
_RADII = 1.12 ** np.arange(-2, 3)  # that are searched for
_FAINT_EDGE = 30.0  # of Sobel's response; weaker edges count for less in the search
_SPOKES = np.exp(2j * math.pi * np.arange(40) / 40)
_HARMONICS = np.column_stack(  # how an ellipse's radius differs from a circle's, on each spoke
    [np.ones(len(_SPOKES)), *(part(_SPOKES**n) for n in (1, 2) for part in (np.real, np.imag))]
)
_REACHES = (0.3, 0.2)  # of the radius, to each side of it, for each round of spokes
_BAR_SAMPLES = 5  # across a bar
_THINNEST = 1.5  # px that a bar covers after the lens's blur
_LEAST_CONTRAST = 8.0  # grey levels between a bar and both its sides
_TOLERANCE = 0.03, 0.45  # of the radius, and px: the larger is how near an agreeing spoke ends
_LEAST_AGREEMENT = 0.6  # of the spokes
_MOST_STRETCH = 0.2  # of the radius, by which an ellipse may differ from a circle
_EDGE_SIGMA = 0.01, 0.1  # of the radius, and px: errors that all spokes share
_CORNERS = 2 * quads.SQUARE @ (1, 1j)


@dataclass(frozen=True, eq=False)
class Hoop:
    """The square round a hoop's opening. Its turn within the hoop's plane is the map's."""

    corners: Array  # (4, 2) px
    errors: Array  # (5, 4, 2) px: independent errors of the corners, of one sigma each
    agreement: float  # the share of the spokes that found its bar


@dataclass(frozen=True)
class _Ellipse:
    centre: complex
    radius: float
    stretch: complex = 0j

    def at(self, directions: Array) -> Array:
        """The points to which it takes those of the unit circle, or of the square round that."""
        points: Array = self.centre + self.radius * directions + self.stretch * directions.conj()
        return points

    def changed(self, harmonics: Array) -> _Ellipse:
        """With its radius changed by shares of `_HARMONICS`."""
        growth, x, y, plus, cross = (self.radius * harmonics).tolist()
        stretch = self.stretch + complex(plus, cross)
        return _Ellipse(self.centre + complex(x, y), self.radius + growth, stretch)


class _Plane:
    """An expected hoop's plane, as an image shows it."""

    def __init__(self, pyramid: Pyramid, camera: Camera, expected: ExpectedGate) -> None:
        self._pyramid, self._camera = pyramid, camera
        diameter, bar = expected.gate.size[0], expected.gate.frame_width
        self.opening = diameter / (diameter + bar)  # the radius of the opening
        self.pixel = 2 * self.opening / float(quads.size(expected.corners))  # the side of one
        self._centre = expected.corners_optical.mean(axis=0)
        self._axes = quads.SQUARE.T @ expected.corners_optical / (2 * self.opening)

    def pixels(self, points: Array) -> Array:
        """Where the image shows points."""
        optical = self._centre + np.stack([points.real, points.imag], axis=-1) @ self._axes
        return self._camera.project(optical).reshape(*points.shape, 2)

    def colours(self, pixels: Array, spacing: float) -> Array:
        """The image at pixels (h, w, 2) whose points lie ``spacing`` apart."""
        return self._pyramid.sample(pixels, spacing / self.pixel).astype(np.float32)


def find_hoop(pyramid: Pyramid, camera: Camera, expected: ExpectedGate) -> Hoop | None:
    """The hoop within about a diameter of the expected one, if the image shows one."""
    plane = _Plane(pyramid, camera, expected)
    ellipse = _likeliest_ring(plane)
    tolerance = max(_TOLERANCE[0], _TOLERANCE[1] * plane.pixel)
    for reach in _REACHES:
        misses, is_bar = _bars(plane, ellipse, reach)
        harmonics, agrees = _robust_fit(misses, is_bar, tolerance)
        ellipse = ellipse.changed(harmonics)
        if agrees.mean() < _LEAST_AGREEMENT / 2:
            return None
    is_like = _RADII[0] ** 1.5 < ellipse.radius < _RADII[-1] ** 1.5
    if agrees.mean() < _LEAST_AGREEMENT or abs(ellipse.stretch) > _MOST_STRETCH or not is_like:
        return None

    rows = _HARMONICS[agrees]
    scatter = np.square(misses[agrees] - rows @ harmonics).mean()
    shared = _EDGE_SIGMA[0] ** 2 + (_EDGE_SIGMA[1] * plane.pixel) ** 2
    covariance = scatter * np.linalg.inv(rows.T @ rows) + shared * np.eye(len(harmonics))
    ellipses = [ellipse, *map(ellipse.changed, np.linalg.cholesky(covariance).T)]
    squares = plane.pixels(np.array([each.at(plane.opening * _CORNERS) for each in ellipses]))
    return Hoop(squares[0], squares[1:] - squares[0], float(agrees.mean()))


def _likeliest_ring(plane: _Plane) -> _Ellipse:
    """The circle along which most edges run."""
    coarse = plane.pixels(_GRID).clip(-1e4, 2e4).astype(np.float32)
    fine = cv2.resize(coarse, None, fx=_GRID_STEP, fy=_GRID_STEP)
    patch = plane.colours(fine[_GRID_STEP:-_GRID_STEP, _GRID_STEP:-_GRID_STEP], 1 / _UNIT)
    x, y = (cv2.Sobel(patch, -1, dx, 1 - dx) for dx in (1, 0))
    xx, xy, yy = (cv2.transform(each, np.ones((1, 3))) for each in (x * x, x * y, y * y))
    # Doubling an edge's angle makes a bar's two edges, and edges of either sign, agree.
    edges = cv2.merge([xx - yy, 2 * xy]) / (xx + yy + _FAINT_EDGE**2)[..., None]
    spectrum = cv2.dft(edges)
    matches = (cv2.mulSpectrums(spectrum, ring, 0, conjB=True) for ring in _RING_SPECTRA)
    scores = np.array([cv2.idft(match)[..., 0] for match in matches]) * _FITS
    size, row, column = np.unravel_index(scores.argmax(), scores.shape)
    return _Ellipse(complex(column - _MIDDLE, row - _MIDDLE) / _UNIT, float(_RADII[size]))


def _bars(plane: _Plane, ellipse: _Ellipse, reach: float) -> tuple[Array, Array]:
    """For each spoke: how far outside the ellipse, in radii, it best shows a bar; if it does."""
    width = max(2 * (1 - plane.opening), _THINNEST * plane.pixel / ellipse.radius)
    step, flank = width / _BAR_SAMPLES, _BAR_SAMPLES - 1
    count = max(math.ceil(reach / step), 2)
    margin = flank + _BAR_SAMPLES // 2
    radii = 1 + step * np.arange(-count - margin, count + margin + 1)
    pixels = plane.pixels(ellipse.at(_SPOKES[:, None] * radii))
    colours = plane.colours(pixels, step * ellipse.radius)
    bars = cv2.blur(colours, (_BAR_SAMPLES, 1))[:, margin:-margin]
    sides, gap = cv2.blur(colours, (3, 1)), margin - 1
    inner, outer = (sides[:, margin + shift :][:, : 2 * count + 1] for shift in (-gap, gap))
    # A bar differs from both its sides in the same way, which a mere edge does not.
    contrasts = ((bars - inner) * (bars - outer)).mean(axis=2)
    best = contrasts.argmax(axis=1)
    middle, spokes = best.clip(1, 2 * count - 1), np.arange(len(_SPOKES))
    before, peak, after = (contrasts[spokes, middle + i] for i in (-1, 0, 1))
    shifts = (after - before) / (2 * np.maximum(2 * peak - before - after, 1e-6))
    is_bar = (best == middle) & (peak > _LEAST_CONTRAST**2)
    return step * (middle - count + shifts.clip(-1, 1)), is_bar


def _robust_fit(misses: Array, is_bar: Array, tolerance: float) -> tuple[Array, Array]:
    """The harmonics that most spokes agree on, and which do. Tukey's weights narrow in steps."""
    residuals, ridge = misses, 0.1 * np.eye(_HARMONICS.shape[1])
    for scale in (8, 5, 3, 2, 2):
        weights = is_bar * np.maximum(1 - (residuals / (scale * tolerance)) ** 2, 0) ** 2
        weighted = _HARMONICS.T * weights
        harmonics = np.linalg.solve(weighted @ _HARMONICS + ridge, weighted @ misses)
        residuals = misses - _HARMONICS @ harmonics
    return harmonics, is_bar & (np.abs(residuals) < tolerance)


def _square_of_points(along: Array) -> Array:
    return np.asarray(along + 1j * along[:, None])


def _ring_spectrum(radius: float) -> Array:
    """The transform of a ring's doubled edge angles, about the pixel (0, 0)."""
    points = _square_of_points(np.fft.fftfreq(_SIDE, 1 / _SIDE)) + 1e-9
    weights = np.exp(-(((np.abs(points) - radius * _UNIT) / 1.5) ** 2) / 2)
    ring = weights / weights.sum() * (points / np.abs(points)) ** 2
    return np.asarray(cv2.dft(np.dstack([ring.real, ring.imag]).astype(np.float32)))


_MIDDLE = (_SIDE - 1) / 2
_GRID = (
    _square_of_points((np.arange(_SIDE // _GRID_STEP + 2) - 0.5) * _GRID_STEP - _SIDE / 2) / _UNIT
)
_RING_SPECTRA = [_ring_spectrum(radius) for radius in _RADII]
_FITS = (  # for each radius, the centres whose ring lies within the patch
    np.abs(np.indices((_SIDE, _SIDE)) - _MIDDLE).max(axis=0)
    < _MIDDLE - _UNIT * _RADII[:, None, None]
)
