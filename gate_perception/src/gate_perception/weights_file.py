"""A weights file: ONNX graphs in a zip archive with a format version."""

from __future__ import annotations

import zipfile
import zlib
from pathlib import Path
from typing import Mapping, Sequence

from racing_common.errors import InputError
from racing_common.formats.atomic import replacing

FORMAT = 1
SHIPPED = Path(__file__).parent / "weights" / "gates.zip"
_MAX_BYTES = 100_000_000  # of a member, unpacked
_DETECTOR_OF = {
    "finder": "corners",
    "refiner": "corners",
    "verifier": "corners",
    "dronet": "dronet",
}


def read_weights(path: Path, needed: Sequence[str] = ()) -> dict[str, bytes]:
    """The serialised graphs by name. They are data: nothing in them runs as code."""
    try:
        with zipfile.ZipFile(path) as archive:
            version = _member(archive, "format").decode(errors="replace").strip()
            if version != str(FORMAT):
                raise InputError(
                    f"{path}: this release reads weights of format {FORMAT}, not {version[:20]}"
                )
            names = [name for name in _DETECTOR_OF if f"{name}.onnx" in archive.namelist()]
            if len(names) + 1 != len(archive.namelist()) or not names:
                raise ValueError("unknown members")
            graphs = {name: _member(archive, f"{name}.onnx") for name in names}
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: damaged, or not a weights file from `race train`") from error
    for name in needed:
        held, wanted = _DETECTOR_OF[names[0]], _DETECTOR_OF[name]
        if held != wanted:
            raise InputError(f"{path}: these weights are for the detector {held}, not {wanted}")
        if name not in graphs:
            raise InputError(f"{path}: damaged: it lacks {name}.onnx")
    return graphs


def write_weights(path: Path, graphs: Mapping[str, bytes]) -> None:
    """Writes a weights file. The same weights give the same bytes."""
    members = {"format": str(FORMAT).encode(), **{f"{name}.onnx": graphs[name] for name in graphs}}
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    if archive.getinfo(name).file_size > _MAX_BYTES:
        raise InputError(
            f"{archive.filename}: its {name} is larger than the limit of {_MAX_BYTES // 10**6} MB"
        )
    with archive.open(name) as file:
        return file.read(_MAX_BYTES)
