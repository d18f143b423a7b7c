"""Loads a user's class, named as ``module:Class``."""

from __future__ import annotations

import importlib
import sys
import traceback
from pathlib import Path
from typing import Any

from racing_common.errors import InputError


def is_plugin(name: str) -> bool:
    """Whether an option's value names a class and not a built-in choice."""
    return ":" in name


def create_plugin(option: str, name: str, method: str, argument: Any, folder: Path) -> Any:
    """Returns ``Class(argument)``. The module is on the Python path or in ``folder``."""
    module, _, class_name = name.partition(":")
    if str(folder.absolute()) not in sys.path:
        sys.path.append(str(folder.absolute()))  # last, so that it shadows no installed package
    try:
        plugin = getattr(importlib.import_module(module), class_name)(argument)
    except Exception as error:
        raise InputError(f"{option}: can't load {name}: {describe_error(error)}") from error
    if not callable(getattr(plugin, method, None)):
        raise InputError(f"{option}: {name} has no method '{method}'")
    return plugin


def describe_error(error: BaseException) -> str:
    """One line with the exception's type, its message and where it was raised."""
    if isinstance(error, InputError):
        return str(error)
    text = f"{type(error).__name__}: {' '.join(str(error).split())}"
    frames = traceback.extract_tb(error.__traceback__)
    if not frames or isinstance(error, (ImportError, SyntaxError)):
        return text
    return f"{text} ({Path(frames[-1].filename).name}, line {frames[-1].lineno})"
