"""Puts a suite's tables into a Markdown page, between that suite's marks."""

from __future__ import annotations

from pathlib import Path

from racing_common.errors import InputError
from racing_common.formats.atomic import write_text

_END = "<!-- end -->"


def update_page(path: Path, suite: str, tables: str) -> bool:
    """Returns False, and changes nothing, if the page has no place for this suite."""
    before, mark, rest = read_page(path).partition(f"<!-- bench {suite} -->")
    if not mark:
        return False
    old, end, after = rest.partition(_END)
    if not end or "<!-- bench " in old:
        line = before.count("\n") + 1
        raise InputError(f"{path}, line {line}: {mark} has no {_END} of its own")
    write_text(path, f"{before}{mark}\n{tables}{end}{after}")
    return True


def read_page(path: Path) -> str:
    """The page's text."""
    try:
        return path.read_text(encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: not a text file in UTF-8") from error
