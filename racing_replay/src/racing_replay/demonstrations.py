"""The height at which a demonstration or a recording begins."""

from __future__ import annotations

from racing_common.errors import InputError

MAX_START_HEIGHT = 100.0  # m
START_HEIGHT_OPTION = "--start-height (start_height:= in a launch file)"


def checked_start_height(height: float | None) -> float | None:
    """Refuses what can't be a height above the floor."""
    if height is not None and not 0 <= height <= MAX_START_HEIGHT:
        raise InputError(f"start height: must be from 0 to {MAX_START_HEIGHT:g} m, not {height:g}")
    return height


def parse_start_height(text: str | None) -> float | None:
    """A launch argument, which is empty by default."""
    try:
        return float(text) if text else None
    except ValueError as error:
        raise InputError(f"start_height: {text!r} is not a number of metres") from error
