"""What `race lens` says of a fit, and the calibration file and the picture that it writes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
import yaml

from racing_common.geometry import Array
from racing_replay.first_flight.airframe import lens_width_deg
from racing_replay.first_flight.chessboard import Views
from racing_replay.first_flight.lens_fit import FISHEYE, LensFit

_MAX_ERROR = 1.0  # px, in an image up to `_USUAL_WIDTH` wide, and in proportion beyond
_USUAL_WIDTH = 1280  # px
_MAX_FOCAL_SIGMA = 0.01
_MAX_BEARING_SIGMA = 0.3  # degrees: 5 cm at 10 m
_MIN_COVERAGE = 0.5
_PICTURE_WIDTH = 800  # px


@dataclass(frozen=True, eq=False)
class LensReport:
    """A fit to some views."""

    views: Views
    fit: LensFit

    @property
    def coverage(self) -> float:
        """The share of the image that the board has been seen in."""
        return float(np.mean(self._layers[self._lit] > 0))

    def summary(self) -> list[str]:
        """The figures, each with what is good."""
        views, fit, camera = self.views, self.fit, self.fit.camera
        kind = "fisheye" if camera.model == FISHEYE else "pinhole"
        return [
            f"a {kind} lens ({camera.model}) for {camera.width}x{camera.height} images, "
            f"{lens_width_deg(camera):.0f}° wide",
            f"views         {len(fit.corners)} used; the board shows in {views.found} of "
            f"{views.searched} images",
            f"error         {fit.error:.2f} px RMS (good: under {self._max_error:.1f})",
            f"focal length  {camera.focal[0]:.1f} px ± {fit.focal_sigma:.1%} "
            f"(good: under {_MAX_FOCAL_SIGMA:.0%})",
            f"bearings      ± {fit.bearing_sigma_deg:.2f}° in nine tenths of the image "
            f"(good: under {_MAX_BEARING_SIGMA}°)",
            f"coverage      {self.coverage:.0%} of the image (good: over {_MIN_COVERAGE:.0%})",
        ]

    def faults(self) -> list[str]:
        """Why the lens is not good enough to fly, each with its cure."""
        fit, lines = self.fit, []
        if not fit.error < self._max_error:
            lines.append(
                "the corners fit badly: use a flat board, hold it still, and turn off the camera's "
                "stabilisation and autofocus"
            )
        if not fit.focal_sigma < _MAX_FOCAL_SIGMA:
            lines.append("the focal length is uncertain: add close views, tilted by 30° or more")
        if self.coverage < _MIN_COVERAGE or not fit.bearing_sigma_deg < _MAX_BEARING_SIGMA:
            lines.append(
                f"part of the image is uncertain: add views at its edges, most of all at the "
                f"{self._barest_part()}"
            )
        return lines

    def calibration_text(self) -> str:
        """The file that ROS's camera_calibration would write, with the summary as a comment."""
        camera = self.fit.camera

        def matrix(values: Array) -> dict[str, object]:
            rows, columns = values.shape
            return {"rows": rows, "cols": columns, "data": np.round(values, 8).ravel().tolist()}

        content = {
            "image_width": camera.width,
            "image_height": camera.height,
            "camera_name": "camera",
            "camera_matrix": matrix(camera.matrix),
            "distortion_model": camera.model,
            "distortion_coefficients": matrix(np.array([camera.distortion])),
            "rectification_matrix": matrix(np.eye(3)),
            "projection_matrix": matrix(camera.matrix @ np.eye(3, 4)),
        }
        comments = ["Written by race lens:", *self.summary(), *self.faults()]
        text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None)
        return "".join(f"# {line}\n" for line in comments) + text

    def picture(self) -> Array:
        """The image, lighter where more views cover it, with corners that fit badly in red."""
        shade = np.where(self._layers > 0, np.minimum(120 + 15 * self._layers, 240), 50 * self._lit)
        picture = np.repeat(shade[..., None], 3, axis=2).astype(np.uint8)
        points = np.round(self.fit.corners * _PICTURE_WIDTH / self.views.size[0]).reshape(-1, 2)
        for (x, y), error in zip(points.astype(int).tolist(), self.fit.errors.ravel()):
            colour = (220, 30, 30) if error > self._max_error else (0, 110, 60)
            cv2.circle(picture, (x, y), 2, colour, cv2.FILLED, cv2.LINE_AA)
        return picture

    @property
    def _max_error(self) -> float:
        return _MAX_ERROR * max(self.views.size[0] / _USUAL_WIDTH, 1.0)

    @cached_property
    def _layers(self) -> Array:
        """How many views cover each pixel of the picture."""
        scale = _PICTURE_WIDTH / self.views.size[0]
        layers = np.zeros((round(scale * self.views.size[1]), _PICTURE_WIDTH), int)
        for corners in self.fit.corners:
            mask = np.zeros(layers.shape, np.uint8)
            cv2.fillConvexPoly(mask, cv2.convexHull(np.round(scale * corners).astype(np.int32)), 1)
            layers += mask
        return layers

    @cached_property
    def _lit(self) -> Array:
        size, mask = self._layers.shape[::-1], self.views.lit.astype(np.uint8)
        return np.asarray(cv2.resize(mask, size, interpolation=cv2.INTER_NEAREST) > 0)

    def _barest_part(self) -> str:
        shares = cv2.resize(
            ((self._layers > 0) | ~self._lit) * 1.0, (3, 3), interpolation=cv2.INTER_AREA
        )
        row, column = divmod(int(shares.argmin()), 3)
        words = ("top", "", "bottom")[row], ("left", "", "right")[column]
        return " ".join(filter(None, words)) or "middle"
