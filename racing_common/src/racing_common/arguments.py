"""Checks and copies what a user's program hands to a public call."""

from __future__ import annotations

import math
import numbers
import os
import reprlib
from pathlib import Path
from typing import Any

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import Array


def as_number(value: Any, name: str, least: float = -math.inf) -> float:
    """A finite number."""
    if not (isinstance(value, numbers.Real) and least <= float(value) and math.isfinite(value)):
        bound = f" of at least {least:g}" if math.isfinite(least) else ""
        raise wrong(name, f"a finite number{bound}", value)
    return float(value)


def as_vector(value: Any, name: str, length: int) -> Array:
    """A copy of so many finite numbers."""
    array = _finite(value)
    if array is None or array.shape != (length,):
        raise wrong(name, f"{length} finite numbers", value)
    return array


def as_size(value: Any, name: str) -> tuple[float, float]:
    """A width and a height."""
    width, height = as_vector(value, name, 2).tolist()
    if min(width, height) <= 0:
        raise wrong(name, "a width and a height above 0", value)
    return width, height


def as_points(value: Any, name: str) -> Array:
    """A copy of any number of points, as (n, 3)."""
    array = _finite(value)
    if array is None or (array.size and array.shape[1:] != (3,)):
        raise wrong(name, "a list of finite points [x, y, z]", value)
    return array.reshape(-1, 3)


def as_path(value: Any, name: str) -> Path:
    """A file's name."""
    if not isinstance(value, (str, os.PathLike)) or "\0" in os.fsdecode(value):
        raise wrong(name, "a file's name", value)
    return Path(os.fsdecode(value))


def wrong(name: str, wanted: str, value: Any) -> InputError:
    """The error for an argument that is not what it must be."""
    return InputError(f"{name} must be {wanted}, not {reprlib.repr(value)}")


def _finite(value: Any) -> Array | None:
    try:
        array = np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        return None
    return array if np.isfinite(array).all() else None
