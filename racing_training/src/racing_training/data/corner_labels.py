"""Other people's labels of gates' corners: a CSV file, or a folder of YOLO keypoint files."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Sequence

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import Array
from racing_training.data.footage import IMAGE_SUFFIXES, natural_order

_MAX_BYTES = 200_000_000  # of one file
_MAX_PIXEL = 1e5
_MAX_SHARE = 5.0  # of the image's size, for a YOLO coordinate
_NOT_LABELS = ("classes.txt", "readme.txt", "license.txt", "train.txt", "val.txt", "test.txt")
_BOX = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])


@dataclass(frozen=True, eq=False)
class Outline:
    """One opening's corners."""

    corners: Array  # (4, 2)
    complete: bool  # otherwise some corners were not labelled, and are guesses
    place: str  # the file and the line


@dataclass(frozen=True, eq=False)
class LabelledImage:
    """An image file with its gates."""

    image: Path
    normalised: bool  # whether corners are shares of the image's size, not pixels
    outlines: list[Outline] = field(default_factory=list)


def read_corner_labels(path: Path, images: Path | None = None) -> list[LabelledImage]:
    """Reads either kind. ``images`` is their folder, if that is not the usual one."""
    labelled = _read_yolo(path, images) if path.is_dir() else _read_csv(path, images or path.parent)
    if not labelled:
        kind = "YOLO .txt files; name a CSV file itself" if path.is_dir() else "rows of labels"
        raise InputError(f"{path}: it holds no {kind}")
    return labelled


def _read_csv(path: Path, images: Path) -> list[LabelledImage]:
    """A row is an image's name and x, y of four corners. A name alone is an image with no gate."""
    lines = _lines(path)
    first = next((line for line in lines if re.search("[,;\t]", line)), "")
    reader = csv.reader(lines, delimiter=max(",;\t", key=first.count), skipinitialspace=True)
    by_name: dict[str, LabelledImage] = {}
    try:
        for row in reader:
            place = f"{path}, line {reader.line_num}"
            name, *cells = [cell.strip() for cell in row] or [""]
            is_header = (
                not by_name
                and cells
                and all(re.match("(?!nan$)[^\\W\\d]", it, re.I) for it in cells)
            )
            if is_header or name.startswith("#") or not (name or any(cells)):
                continue
            if name not in by_name:
                by_name[name] = LabelledImage(_find_image([images / name], place), False)
            if any(cells):
                by_name[name].outlines.append(_csv_outline(cells, place))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from error
    return list(by_name.values())


def _csv_outline(cells: list[str], place: str) -> Outline:
    while len(cells) > 8 and not cells[-1]:
        cells.pop()
    if len(cells) not in (8, 12):
        raise InputError(
            f"{place}: after the image's name, expected x, y of four corners (8 numbers, or 12 "
            f"with each one's visibility), not {len(cells)} values"
        )
    points = _numbers([cell or "nan" for cell in cells], _MAX_PIXEL, place).reshape(4, -1)
    known = _known(points)
    if not known.any():
        raise InputError(f"{place}: none of the corners is labelled")
    low, high = points[known, :2].min(axis=0), points[known, :2].max(axis=0)
    return _outline(points[:, :2], known, (low + high) / 2 + _BOX * (high - low).max(), place)


def _read_yolo(folder: Path, images: Path | None) -> list[LabelledImage]:
    """A line is a class, a box (centre and size) and four keypoints, each x, y and visibility."""
    labelled = []
    for path in sorted(folder.rglob("*.txt"), key=lambda it: natural_order(str(it))):
        if path.name.lower() in _NOT_LABELS or path.name.startswith("."):
            continue
        places = [images / path.relative_to(folder)] if images else _usual_places(path)
        image = _find_image([place.with_suffix("") for place in places], str(path))
        labelled.append(LabelledImage(image, True))
        for number, line in enumerate(_lines(path), 1):
            place, cells = f"{path}, line {number}", line.split()
            if len(cells) in (13, 17):
                values = _numbers(cells[1:], _MAX_SHARE, place, "; YOLO's are shares of the image")
                box, points = values[:2] + _BOX * values[2:4], values[4:].reshape(4, -1)
                labelled[-1].outlines.append(_outline(points[:, :2], _known(points), box, place))
            elif cells:
                raise InputError(
                    f"{place}: expected a class, a box and four keypoints (13 or 17 numbers), "
                    f"not {len(cells)} values"
                )
    return labelled


def _usual_places(label: Path) -> list[Path]:
    """Beside it, under images/ for labels/ as in YOLO, or camera_X/ for labels_X/ as in TII's."""
    places, parts = [label], label.absolute().parts
    for index in reversed(range(len(parts) - 1)):
        if parts[index].startswith("label"):
            names = (re.sub("^labels?", word, parts[index]) for word in ("images", "camera"))
            places += [Path(*parts[:index], name, *parts[index + 1 :]) for name in names]
    return places


def _find_image(stems: Sequence[Path], place: str) -> Path:
    suffixes = ("", *IMAGE_SUFFIXES, *map(str.upper, IMAGE_SUFFIXES))
    for path in (Path(f"{stem}{suffix}") for stem in stems for suffix in suffixes):
        try:
            if path.is_file():
                return path
        except OSError:
            break
    raise InputError(
        f"{place}: there is no image {str(stems[-1])[:300]}; give its folder with --images"
    )


def _known(points: Array) -> Array:
    """Which rows of x, y and perhaps visibility were labelled."""
    known: Array = np.isfinite(points[:, :2]).all(axis=1)
    if points.shape[1] == 3:
        known &= points[:, 2] > 0
    return known


def _outline(corners: Array, known: Array, box: Array, place: str) -> Outline:
    """Fills in missing corners: one by completing a parallelogram, and more from the box."""
    filled = np.where(known[:, None], corners, box)
    if known.sum() == 3:
        missing = int(known.argmin())
        filled[missing] = corners[missing - 1] + corners[missing - 3] - corners[missing - 2]
    if not np.isfinite(filled).all():
        raise InputError(f"{place}: its box is not a number")
    return Outline(filled, bool(known.all()), place)


def _numbers(cells: Sequence[str], limit: float, place: str, hint: str = "") -> Array:
    values = []
    for cell in cells:
        try:
            values.append(float(cell))
        except ValueError:
            raise InputError(f"{place}: '{cell[:40]}' is not a number") from None
        if abs(values[-1]) > limit:
            raise InputError(f"{place}: {cell[:40]} is too large for a coordinate{hint}")
    return np.array(values)


def _lines(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {_MAX_BYTES // 10**6} MB")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = content.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.splitlines()
