"""A data set: a folder of images, and ``labels.jsonl``, which says where their gates are."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Iterable

import numpy as np

from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.formats.atomic import replacing
from racing_common.formats.calibration import camera_from_info, check_fit
from racing_common.geometry import Array, norm
from racing_training.data.pictures import read_image

FORMAT = 1
LABELS = "labels.jsonl"
_MAX_SIDE = 100  # m, of an opening


@dataclass(frozen=True, eq=False)
class GateLabel:
    """One gate near an image's field of view."""

    corners_optical: Array  # (4, 3) m, the opening's: clockwise as seen, from the top left
    hidden: float = 0.0  # the share of its outline that is behind something
    posed: bool = True  # if not, only the pixels were labelled, and the depths are estimates

    @property
    def size(self) -> tuple[float, float]:
        """The opening's width and height, to a millimetre."""
        top_left, top_right, _, bottom_left = self.corners_optical
        return round(norm(top_right - top_left), 3), round(norm(bottom_left - top_left), 3)


@dataclass(frozen=True, eq=False)
class Sample:
    """One image, with every gate that shows in it."""

    image: Path
    camera: Camera
    gates: tuple[GateLabel, ...]

    def read(self) -> Array:
        """The RGB image."""
        image = read_image(self.image)
        check_fit(self.camera, image, str(self.image))
        return image


def label_gate(
    corners: Array, camera_position: Array, optical_rotation: Array, hidden: float = 0.0
) -> GateLabel:
    """The label of an opening with `Gate.corners`, seen from either side by a posed camera."""
    optical = (corners - camera_position) @ optical_rotation
    clockwise = np.linalg.det(optical[:3]) > 0
    return GateLabel(optical if clockwise else optical[[1, 0, 3, 2]], hidden)


def write_dataset(folder: Path, samples: Iterable[Sample]) -> int:
    """Writes the labels of images that lie in ``folder``, and returns their number."""
    count = 0
    with replacing(folder / LABELS) as scratch, scratch.open("w", encoding="utf-8") as file:
        print(json.dumps({"format": FORMAT}), file=file)
        for sample in samples:
            gates = [
                {
                    "corners": gate.corners_optical.round(4).tolist(),
                    "hidden": round(gate.hidden, 2),
                    **({} if gate.posed else {"posed": False}),
                }
                for gate in sample.gates
            ]
            image = sample.image.relative_to(folder).as_posix()
            record = {"image": image, "camera": asdict(sample.camera), "gates": gates}
            print(json.dumps(record), file=file)
            count += 1
    return count


def read_dataset(folder: Path) -> list[Sample]:
    """Reads a folder's labels. The images stay on disk."""
    path = folder / LABELS
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; `race dataset` makes data sets") from error
    samples = []
    cameras: dict[Camera, Camera] = {}  # equal cameras share one object, and so one lens table
    for number, line in enumerate(lines, 1):
        try:
            if number == 1:
                _check_format(json.loads(line)["format"])
            elif line.strip():
                samples.append(_parse_sample(json.loads(line), folder, cameras))
        except KeyError as error:
            raise InputError(f"{path}, line {number}: {error} is missing") from error
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(f"{path}, line {number}: {error}") from error
    if not samples:
        raise InputError(f"{path}: it lists no images")
    return samples


def _check_format(version: object) -> None:
    if version != FORMAT:
        raise ValueError(f"this release reads format {FORMAT}, not {version}")


def _parse_sample(record: Any, folder: Path, cameras: dict[Camera, Camera]) -> Sample:
    lens = record["camera"]
    (fx, fy), (cx, cy) = lens["focal"], lens["centre"]
    matrix = (fx, 0, cx, 0, fy, cy, 0, 0, 1)
    camera = camera_from_info(
        lens["width"], lens["height"], matrix, lens["model"], lens["distortion"], "camera"
    )
    gates = tuple(
        GateLabel(
            np.array(gate["corners"], float), float(gate["hidden"]), gate.get("posed") is not False
        )
        for gate in record["gates"]
    )
    for gate in gates:
        if gate.corners_optical.shape != (4, 3) or not np.isfinite(gate.corners_optical).all():
            raise ValueError("a gate needs four corners of three finite numbers")
        if not all(0 < side < _MAX_SIDE for side in gate.size):
            raise ValueError(f"an opening's sides must be above 0 and under {_MAX_SIDE} m")
        if not 0 <= gate.hidden <= 1:
            raise ValueError(f"'hidden' must be from 0 to 1, not {gate.hidden}")
    return Sample(folder / record["image"], cameras.setdefault(camera, camera), gates)
