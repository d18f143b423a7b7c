"""Lets a benchmark watch or disturb a stage, without a change to the flight code."""

from __future__ import annotations

from typing import Any, Callable


def wrap(stage: object, name: str, wrapper: Callable[..., Any]) -> None:
    """Replaces a method by ``wrapper(method, *arguments)``."""
    method = getattr(stage, name)
    setattr(stage, name, lambda *values: wrapper(method, *values))
