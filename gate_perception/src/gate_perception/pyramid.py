"""What the networks see of an image: an overview, close-ups, and crops rectified around quads."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from gate_perception import quads
from racing_common.geometry import Array

OVERVIEW = (320, 256)  # px, for a 4:3 image
CROP_SIDE = 48  # px
MID_GREY = 128  # the mean of each colour in what the networks see
_SPREAD = 36  # its standard deviation there
_NOISE_FLOOR = 4.0  # grey levels; flatter images are not stretched further
CROP_OPENING = 28  # px of a crop that its quad fills
_MAX_STEP = 1.6  # px between a crop's samples; beyond it they come from a smaller copy
_OVERVIEW_GRAIN = 64  # px, the finder's coarsest stride
_MAX_GRAINS = 12  # to a side
_LEAST_AREA = 0.85  # of the usual; a coarser overview loses small gates


def _corner_weights() -> Array:
    """For each pixel of a crop, the blend of a quad's corners that gives its place."""
    places = (np.indices((CROP_SIDE, CROP_SIDE))[::-1] - (CROP_SIDE - 1) / 2) / CROP_OPENING
    shares = 0.5 + 2 * places.reshape(2, -1).T[:, None] * quads.SQUARE
    return np.asarray(shares.prod(axis=2), np.float32)


_CORNER_WEIGHTS = _corner_weights()
_CROP_CORNER_WEIGHTS = _CORNER_WEIGHTS[[0, CROP_SIDE - 1, -CROP_SIDE, -1]]


def overview_size(width: int, height: int, usual: tuple[int, int] = OVERVIEW) -> tuple[int, int]:
    """A size of about the ``usual`` area and the image's shape that the finder can take."""
    grain = math.sqrt(width * height / math.prod(usual)) * _OVERVIEW_GRAIN
    grains = [round(width / grain), round(height / grain)]
    if math.prod(grains) * grain**2 < _LEAST_AREA * width * height:
        grains = [math.ceil(width / grain), math.ceil(height / grain)]
    columns, rows = (min(max(count, 1), _MAX_GRAINS) for count in grains)
    return columns * _OVERVIEW_GRAIN, rows * _OVERVIEW_GRAIN


def standardise(image: Array, sample: Array) -> list[float]:
    """Evens out exposure and colour cast in place, and returns the mean colour as it was."""
    means, spreads = (part.ravel().tolist()[:3] for part in cv2.meanStdDev(sample))
    affine = np.zeros((4, 5))
    for channel, (mean, spread) in enumerate(zip(means, spreads)):
        gain = _SPREAD / math.hypot(spread, _NOISE_FLOOR)
        affine[channel, channel], affine[channel, 4] = gain, MID_GREY - gain * mean
    affine[3, 3:] = MID_GREY / 2 / 255, MID_GREY / 2
    cv2.transform(image, affine, image)
    return list(means)


@dataclass(frozen=True, eq=False)
class View:
    """Some of an image, as the finder sees it."""

    image: Array  # (h, w, 4)
    scale: Array  # (2,) its pixels to one of the image's
    corner: Array  # (2,) px from the image's top left corner to its own

    def to_image(self, pixels: Array) -> Array:
        """Its pixels (..., 2), as the image's."""
        moved: Array = quads.rescaled(pixels, 1 / self.scale) + self.corner
        return moved


class Pyramid:
    """An RGB or grey image at halved sizes.

    The image is never copied or converted as a whole, even if it is an RGB view of a BGR buffer.
    What is taken from it has four channels, of which the last is darker outside the image.
    """

    def __init__(self, image: Array, overview: tuple[int, int]) -> None:
        self._size = np.array(image.shape[1::-1])
        self._conversion = cv2.COLOR_GRAY2RGBA if image.ndim == 2 else cv2.COLOR_RGB2RGBA
        if image.ndim == 3 and image.strides[2] < 0:
            image, self._conversion = image[..., ::-1], cv2.COLOR_BGR2RGBA
        # OpenCV takes padded rows as they are, but would copy any other layout in every call.
        is_packed = image[0].flags.c_contiguous and image.strides[0] > 0
        self._levels = [image if is_packed else np.ascontiguousarray(image)]
        scale = np.array(overview) / self._size
        reduced = cv2.resize(cv2.cvtColor(self._level(1 / scale.min()), self._conversion), overview)
        self._outside = (*standardise(reduced, reduced[::5]), 0)
        self.overview = View(reduced, scale, np.zeros(2))

    def crops(self, outlines: Array) -> Array:
        """The crops (n, side, side, 4) around quads."""
        crops = np.empty((len(outlines), CROP_SIDE, CROP_SIDE, 4), np.uint8)
        for crop, quad, size in zip(crops, outlines, quads.size(outlines).tolist()):
            source = self._level(size / CROP_OPENING)
            corners = quads.rescaled(quad, source.shape[1::-1] / self._size).astype(np.float32)
            part, origin = self._part(source, _CROP_CORNER_WEIGHTS @ corners)
            places = (_CORNER_WEIGHTS @ (corners - origin)).reshape(CROP_SIDE, CROP_SIDE, 2)
            cv2.remap(part, places, None, cv2.INTER_LINEAR, crop, borderValue=self._outside)
            standardise(crop, crop)
        return crops

    def close_up(self, centre: Array, step: float, side: int) -> View:
        """A square view round a pixel, whose samples lie ``step`` of the image's pixels apart."""
        source = self._level(step)
        shrink = source.shape[1::-1] / self._size
        corner = centre + 0.5 - step * side / 2
        ends = quads.rescaled(corner - 0.5 + step * np.array([[0.5], [side - 0.5]]), shrink)
        part, origin = self._part(source, ends)
        warp = np.column_stack([np.diag(step * shrink), ends[0] - origin])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        image = cv2.warpAffine(part, warp, (side, side), None, flags, cv2.BORDER_REPLICATE)
        standardise(image, image)
        return View(image, np.full(2, 1 / step), corner)

    def sample(self, pixels: Array, step: float) -> Array:
        """The colours (h, w, 3) at pixels (h, w, 2) that lie about ``step`` apart."""
        source = self._level(step)
        places = quads.rescaled(pixels, source.shape[1::-1] / self._size).astype(np.float32)
        colours = cv2.remap(source, places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        return np.asarray(cv2.cvtColor(colours, self._conversion)[..., :3])

    def outside(self, pixels: Array) -> Array:
        """Which of the pixels (..., 2) lie beyond the image's edge."""
        return np.asarray(((pixels < -0.5) | (pixels > self._size - 0.5)).any(axis=-1))

    def _part(self, source: Array, pixels: Array) -> tuple[Array, Array]:
        """The box round some pixels of a level, in four channels and never empty; its origin."""
        (xs, ys), (height, width) = pixels.T.tolist(), source.shape[:2]
        left, top = min(max(int(min(xs)), 0), width - 1), min(max(int(min(ys)), 0), height - 1)
        box = source[top : max(int(max(ys)), top) + 2, left : max(int(max(xs)), left) + 2]
        return cv2.cvtColor(box, self._conversion), np.array([left, top], np.float32)

    def _level(self, step: float) -> Array:
        """The copy to take samples from that lie ``step`` of the image's pixels apart."""
        level = max(math.ceil(math.log2(step / _MAX_STEP)), 0)
        while len(self._levels) <= level:
            half = tuple(max(side // 2, 1) for side in self._levels[-1].shape[1::-1])
            self._levels.append(cv2.resize(self._levels[-1], half, interpolation=cv2.INTER_AREA))
        return np.asarray(self._levels[level])
