"""Opens the files of a recording, each by what it holds and whatever its name."""

from __future__ import annotations

import re
import shutil
import tempfile
import weakref
from pathlib import Path

import zstandard

from racing_common.errors import InputError
from racing_replay.bags.container import ZSTD_MAGIC, Container
from racing_replay.bags.mcap_file import McapFile
from racing_replay.bags.ros1 import BagFile
from racing_replay.bags.sqlite_file import SqliteFile

_FORMATS = (BagFile, McapFile, SqliteFile)
_PART = re.compile(r"(?P<part>(?P<recording>[^.].*?)(_\d+)?\.(db3|mcap))(\.zstd)?")
_MAGIC_BYTES = 16


def files_of(path: Path) -> list[Path]:
    """The parts of a ROS 2 bag's folder, or else the path itself.

    metadata.yaml is not read: a recorder writes it last, so a crashed one leaves none.
    """
    folder = path.parent if path.name == "metadata.yaml" and path.is_file() else path
    if not folder.is_dir():
        return [path]
    try:
        names = sorted(each.name for each in folder.iterdir() if each.is_file())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from error
    found = list(filter(None, map(_PART.fullmatch, names)))
    if not found:
        raise InputError(f"{folder}: a folder with no .mcap or .db3 file; name its .bag files")
    if len({match["recording"] for match in found}) > 1:
        listed = ", ".join(match[0] for match in found[:4])
        raise InputError(f"{folder}: holds several recordings ({listed}); name the one to read")
    parts = {match["part"]: match[0] for match in found}  # a packed file, not its unpacked copy
    return [folder / name for name in parts.values()]


def open_file(path: Path) -> Container:
    """A ROS 1 bag, an MCAP file or a ROS 2 database, any of which zstd may have compressed."""
    try:
        if not _magic(path).startswith(ZSTD_MAGIC):
            return _open(path, path)
        folder = Path(tempfile.mkdtemp(prefix="recording-"))
        try:
            file = _open(path, _unpack(path, folder / "content"))
        except BaseException:
            shutil.rmtree(folder)
            raise
        weakref.finalize(file, shutil.rmtree, folder, ignore_errors=True)
        return file
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _open(path: Path, content: Path) -> Container:
    magic = _magic(content)
    for kind in _FORMATS:
        if magic.startswith(kind.MAGIC):
            return kind(path, content)
    cause = "not a ROS 1 bag of format 2.0, a ROS 2 bag or MCAP" if magic else "the file is empty"
    raise InputError(f"{path}: {cause}")


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_MAGIC_BYTES)


def _unpack(path: Path, copy: Path) -> Path:
    with path.open("rb") as packed:
        try:
            with copy.open("wb") as out:
                zstandard.ZstdDecompressor().copy_stream(packed, out)
        except zstandard.ZstdError as error:
            raise InputError(f"{path}: can't be unpacked: {error}") from error
        except OSError as error:
            cause = f"{error.strerror}; name a folder with room for it in TMPDIR"
            raise InputError(f"{path}: can't be unpacked: {cause}") from error
    return copy
