"""Opens a calibration file as a document, whether it is YAML, JSON, XML, INI or NumPy's."""

from __future__ import annotations

import io
import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from racing_common.errors import InputError
from racing_common.formats.document import MAX_BYTES, Node, parse_document, read_text

_MAX_TAGS = 2000  # OpenCV's XML parser recurses without a limit
_MAX_NUMBERS = 100  # in an array; larger ones, such as image points, are of no use here
_INI_KEYS = {
    "width": "image_width",
    "height": "image_height",
    "camera matrix": "camera_matrix",
    "distortion": "distortion_coefficients",
    "projection": "projection_matrix",
}


def read_calibration_document(path: Path) -> Node:
    """The file's keys and values. Its form is told from its content."""
    if zipfile.is_zipfile(path):
        return _from_npz(path)
    text = read_text(path)
    if "<opencv_storage" in text:
        return _from_opencv_xml(text, str(path))
    if re.search(r"(?mi)^\s*\[image\]\s*$", text):
        return _from_ini(text, str(path))
    if text.lstrip().startswith(("{", "//")):  # OpenCV writes such comments in JSON
        text = re.sub(r"(?m)^[ \t]*//.*", "", text)
    messages = re.split(r"(?m)^---\s*$", text)
    if re.search(r"(?mi)^k:", messages[0]):  # rostopic echo prints one message after another
        text = messages[0]
    return parse_document(text, str(path))


def _from_ini(text: str, source: str) -> Node:
    """The ost.txt of ROS's camera_calibration. A stereo pair has two [image] sections."""
    cameras: list[dict[str, Node]] = []
    values: list[Node] = []
    for number, line in enumerate(text.splitlines(), start=1):
        line = re.split("[#;]", line)[0].strip().lower()
        place = Node("", source, number)
        if line == "[image]":
            cameras.append({})
        elif re.match(r"[\[a-z]", line):
            values = []
            if cameras and line in _INI_KEYS:
                cameras[-1][_INI_KEYS[line]] = replace(place, value=values, key=line)
        else:
            values += [replace(place, value=word) for word in line.split()]
    root = Node("", source, 1)
    return replace(root, value={f"cam{n}": replace(root, value=c) for n, c in enumerate(cameras)})


def _from_opencv_xml(text: str, source: str) -> Node:
    if text.count("<") > _MAX_TAGS:
        raise InputError(f"{source}: holds more than the limit of {_MAX_TAGS} XML tags")
    if not text.rstrip().endswith("</opencv_storage>"):
        raise InputError(f"{source}: the file ends before </opencv_storage>")
    text = '<?xml version="1.0"?>\n' + text[text.index("<opencv_storage") :]
    try:
        storage = cv2.FileStorage(text, cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
        values = {key: _stored_value(storage.getNode(key)) for key in storage.root().keys()}  # noqa: SIM118
    except (cv2.error, SystemError, UnicodeError) as error:
        raise InputError(f"{source}: OpenCV can't read this XML; it is damaged") from error
    return _document(values, source)


def _stored_value(node: Any) -> Any:
    if node.isMap():
        return _stored_value(node.getNode("data"))
    if node.isSeq():
        return [node.at(index).real() for index in range(min(node.size(), _MAX_NUMBERS))]
    return node.string() if node.isString() else node.real()


def _from_npz(path: Path) -> Node:
    """What np.savez wrote. Pickled objects are never loaded."""
    values = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist()[:_MAX_NUMBERS]:
                if member.filename.endswith(".npy") and member.file_size < MAX_BYTES:
                    content = archive.read(member)
                    if b"'|O'" not in content[:100]:
                        array = np.load(io.BytesIO(content), allow_pickle=False)
                        values[member.filename[:-4]] = array.ravel()[:_MAX_NUMBERS].tolist()
    except Exception as error:  # zipfile and NumPy raise many kinds for a damaged archive
        raise InputError(f"{path}: damaged, or not an archive of NumPy arrays") from error
    return _document(values, str(path))


def _document(values: dict[str, Any], source: str) -> Node:
    def node(key: str, value: Any) -> Node:
        content = [node(key, each) for each in value] if isinstance(value, list) else str(value)
        return Node(content, source, 0, key)

    return Node({key.lower(): node(key, value) for key, value in values.items()}, source, 0)
