"""Finds a chessboard's corners in pictures and videos."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Iterator, Sequence

import cv2
import numpy as np
from tqdm import tqdm

from racing_common.errors import InputError
from racing_common.geometry import Array
from racing_training.data.footage import Frame, footage_files, read_frames

MAX_VIEWS = 50
MIN_VIEWS = 5
_SEARCH_WIDTH = 1024  # px; corners are found at this size, and refined at the full one
_INTERVAL = 0.4  # s of video, whose sharpest frame is searched
_DISTINCT = 0.01  # of the image's width, by which a view's corners must differ from all others'
_MASK_SIDE = 32
_DARK = 0.2  # of the brightest, which no part of an image stays under throughout
_REFINEMENT = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 30, 0.005)


@dataclass(frozen=True, eq=False)
class Views:
    """One board, as one camera saw it from several places."""

    size: tuple[int, int]  # of the images, px
    corners: Array  # (views, rows, columns, 2) px
    lit: Array  # a small mask of the image, false outside a fisheye's circle
    searched: int  # images
    found: int  # of them with the board, including those like another


def find_views(names: Sequence[str], board: tuple[int, int]) -> Views:
    """The most distinct views of a board with so many inner corners, or so many squares."""
    patterns = [board, *([(board[0] - 1, board[1] - 1)] if min(board) > 3 else [])]
    files = [file for name in names for file in footage_files(name)]
    found, size, searched, brightest = [], (0, 0), 0, np.zeros((_MASK_SIDE, _MASK_SIDE))
    for name, grey in tqdm(_stills(files), "searching", unit="image", disable=None, leave=False):
        if searched and grey.shape[::-1] != size:
            raise InputError(
                f"{name}: {grey.shape[1]}x{grey.shape[0]} pixels, unlike the {size[0]}x{size[1]} "
                "before it; give images of one camera, at the size that you fly with"
            )
        size, searched = (grey.shape[1], grey.shape[0]), searched + 1
        small = cv2.resize(grey, brightest.shape, interpolation=cv2.INTER_AREA)
        brightest = np.maximum(brightest, small)
        for pattern in patterns:
            if (corners := _find_corners(grey, pattern)) is not None:
                found.append(corners)
                patterns = [pattern]
                break
    distinct = _most_distinct(np.array(found), _DISTINCT * size[0]) if found else np.empty(0)
    if len(distinct) < MIN_VIEWS:
        alike = f", from only {len(distinct)} places" if len(distinct) < len(found) else ""
        raise InputError(
            f"{names[0]}: a {board[0]}x{board[1]} board shows in {len(found)} of {searched} "
            f"images{alike}, and {MIN_VIEWS} views are needed; check --board, keep the whole "
            "board in view with a white border, and move it about"
        )
    return Views(size, distinct, _image_circle(brightest, size), searched, len(found))


def _image_circle(brightest: Array, size: tuple[int, int]) -> Array:
    """The smallest disc that holds all that was ever lit. It spans at least the shorter side,
    since a dark room is not the edge of the lens."""
    shares = (np.arange(_MASK_SIDE) + 0.5) / _MASK_SIDE - 0.5
    radii = np.hypot(shares * size[0], shares[:, None] * size[1])
    return np.asarray(
        radii <= radii[brightest > _DARK * brightest.max()].max(initial=min(size) / 2)
    )


def _stills(files: Sequence[str]) -> Iterator[tuple[str, Array]]:
    for name in files:
        for _, frames in groupby(read_frames(Path(name)), lambda it: (it.time or 0) // _INTERVAL):
            yield name, max(map(_grey, frames), key=_sharpness)


def _grey(frame: Frame) -> Array:
    return np.asarray(cv2.cvtColor(frame.image, cv2.COLOR_RGB2GRAY))


def _sharpness(grey: Array) -> float:
    return float(cv2.norm(cv2.Laplacian(grey[::2, ::2], cv2.CV_16S)))


def _find_corners(grey: Array, pattern: tuple[int, int]) -> Array | None:
    """The corners (rows, columns, 2). OpenCV's older search is quicker, its newer one surer."""
    if min(grey.shape) < 32:
        return None
    scale = min(_SEARCH_WIDTH / max(grey.shape), 1.0)
    small = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK
    is_found, corners = cv2.findChessboardCorners(small, pattern, flags=flags)
    if not is_found:
        is_found, corners = cv2.findChessboardCornersSB(small, pattern)
    if not is_found:
        return None
    grid = (corners.reshape(pattern[1], pattern[0], 2) + 0.5) / scale - 0.5
    spacing = min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))
    reach = int(np.clip(0.35 * spacing, 2, 8 / scale))  # px, short of the next corner
    start = np.clip(grid.reshape(-1, 1, 2), 0, np.array(grey.shape[::-1]) - 1).astype(np.float32)
    refined = cv2.cornerSubPix(grey, start, (reach, reach), (-1, -1), _REFINEMENT)
    return np.asarray(refined, float).reshape(grid.shape)


def _most_distinct(corners: Array, least: float) -> Array:
    """Takes the view that is furthest from all that were taken, again and again."""
    outlines = corners[:, [0, 0, -1, -1], [0, -1, -1, 0]]
    distances = np.full(len(corners), np.inf)
    taken: list[int] = []
    while len(taken) < MAX_VIEWS and distances.max() > least:
        taken.append(int(distances.argmax()))
        for turn in (0, 2):  # a search may start from either end of the board
            moves = np.roll(outlines, turn, axis=1) - outlines[taken[-1]]
            distances = np.minimum(distances, np.linalg.norm(moves, axis=2).mean(1))
    return corners[sorted(taken)]
