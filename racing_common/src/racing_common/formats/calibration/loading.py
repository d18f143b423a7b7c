"""Reads a calibration file, and chooses among its cameras."""

from __future__ import annotations

import logging
import os
import posixpath
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Callable

import numpy as np

from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.formats.calibration.documents import read_calibration_document
from racing_common.formats.calibration.keys import Keys
from racing_common.formats.calibration.layouts import is_camera, parse_camera
from racing_common.formats.calibration.model import Calibration
from racing_common.formats.document import Node

_SAME_FOCAL = 0.03  # the relative difference within a stereo pair

_log = logging.getLogger(__name__)


def load_camera(path: Path | str) -> Camera:
    """The lens of a calibration file. Of several, it is the first, or the one in ``FILE:NAME``."""
    calibration = load_calibration(path)
    camera = calibration.readout.apply(calibration.camera)
    if not calibration.has_size:
        _log.warning("%s: gives no image size; taking %dx%d", path, camera.width, camera.height)
    return camera


def load_calibration(
    path: Path | str, topic: str = "", warn: Callable[[str], None] = _log.warning
) -> Calibration:
    """All that a file says of one camera: that in ``FILE:NAME``, or that of the image topic."""
    if not isinstance(path, (str, os.PathLike)):
        raise InputError(f"a calibration is named by a path, not by a {type(path).__name__}")
    path, name = Path(path), ""
    if not os.path.exists(path) and ":" in path.name:
        file, _, name = path.name.rpartition(":")
        path = path.parent / file
    cameras = _cameras(read_calibration_document(path))
    if name and name.lower() not in cameras:
        raise InputError(f"{path}: it has no camera '{name}', only {', '.join(cameras)}")
    name = name.lower() or _choose(path, cameras, topic, warn)
    calibration = parse_camera(cameras[name])
    if len(cameras) > 1:
        calibration = replace(calibration, source=f"{path}:{name}")
    calibration = calibration.for_topic(topic)
    for warning in calibration.warnings:
        warn(warning)
    return calibration


def _cameras(document: Node) -> dict[str, Node]:
    if is_camera(document):
        return {"cam0": document}
    children = document.value if isinstance(document.value, dict) else {}
    cameras = {
        name: node
        for name, node in children.items()
        if is_camera(node) or (re.fullmatch(r"cam\d+", name) and isinstance(node.value, dict))
    }
    if not cameras:
        raise InputError(
            f"{document.source}: it has no camera_matrix, K or intrinsics; expected a calibration "
            "from ROS, OpenCV, Kalibr, VINS or ORB-SLAM"
        )
    return cameras


def _choose(path: Path, cameras: dict[str, Node], topic: str, warn: Callable[[str], None]) -> str:
    first = next(iter(cameras))
    if len(cameras) == 1:
        return first
    topics = {name: Keys(node).word("rostopic") for name, node in cameras.items()}
    for part in (_image_name, _camera_name):
        found = [name for name, its in topics.items() if its and part(its) == part(topic.lower())]
        if len(found) == 1:
            return found[0]
    listed = ", ".join(f"{name} ({its})" if its else name for name, its in topics.items())
    advice = f"name one of {listed} after the file, as in {path.name}:{list(cameras)[-1]}"
    if topic and not _are_alike(list(cameras.values())):
        raise InputError(f"{path}: its cameras differ, and none is that of {topic}; {advice}")
    warn(f"{path}: using its first camera; to choose, {advice}")
    return first


def _image_name(topic: str) -> str:
    return re.sub(r"/compressed$", "", topic).strip("/")


def _camera_name(topic: str) -> str:
    return posixpath.dirname(_image_name(topic)) or topic


def _are_alike(nodes: list[Node]) -> bool:
    with suppress(InputError):
        focals = [parse_camera(node).camera.focal for node in nodes]
        return bool(np.allclose(focals, focals[0], rtol=_SAME_FOCAL))
    return False
