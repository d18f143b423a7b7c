"""Writing files so that a crash, Ctrl-C or a pulled battery never leaves half of one."""

from __future__ import annotations

import os
import shutil
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator

from racing_common.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch path with the same suffix, which becomes ``path`` if the block succeeds."""
    try:
        target = Path(os.path.realpath(path))  # a link stays a link
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: can't be written: it is a folder or a device, not a file")
        scratch = target.with_name(f".{path.stem[:40]}.{os.urandom(4).hex()}{path.suffix}")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: can't be written: {error.strerror or error}") from error


def write_text(path: Path, text: str) -> None:
    """Writes UTF-8 atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def check_new(*paths: Path) -> None:
    """Refuses, before any work is done, to replace what a command was not told to."""
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path}: exists already; give --force to replace it")
