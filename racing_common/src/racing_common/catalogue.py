"""The tracks that ship with the project."""

from __future__ import annotations

from pathlib import Path

from racing_common.errors import InputError

_FOLDER = Path(__file__).parent / "config" / "tracks"


def shipped_tracks() -> list[str]:
    """Their names."""
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def find_track(file_or_name: str) -> Path:
    """The file that a user means: their own if it exists, or else a shipped one."""
    if Path(file_or_name).is_file():
        return Path(file_or_name)
    if file_or_name in shipped_tracks():
        return _FOLDER / f"{file_or_name}.yaml"
    raise InputError(
        f"{file_or_name}: no such file, and the shipped tracks are {', '.join(shipped_tracks())}"
    )
