"""A weights file: both networks as ONNX graphs, in a zip archive with a format version."""

from __future__ import annotations

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

from racing_common.errors import InputError
from racing_common.formats.atomic import replacing

FORMAT = 1
SHIPPED = Path(__file__).parent / "weights" / "gates.zip"
_MAX_BYTES = 100_000_000  # of a member, unpacked


@dataclass(frozen=True)
class Weights:
    """Serialised graphs. They are data: nothing in them runs as code."""

    finder: bytes
    refiner: bytes


def read_weights(path: Path) -> Weights:
    """Reads a weights file."""
    try:
        with zipfile.ZipFile(path) as archive:
            version = _member(archive, "format").decode(errors="replace").strip()
            if version == str(FORMAT):
                return Weights(_member(archive, "finder.onnx"), _member(archive, "refiner.onnx"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: damaged, or not a weights file from `race train`") from error
    raise InputError(f"{path}: this release reads weights of format {FORMAT}, not {version[:20]}")


def write_weights(path: Path, weights: Weights) -> None:
    """Writes a weights file. The same weights give the same bytes."""
    members = {
        "format": str(FORMAT).encode(),
        "finder.onnx": weights.finder,
        "refiner.onnx": weights.refiner,
    }
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    if archive.getinfo(name).file_size > _MAX_BYTES:
        raise ValueError(f"{name} is too large")
    with archive.open(name) as file:
        return file.read(_MAX_BYTES)
