"""Fills frozen dataclasses from documents, checking every key, type and bound."""

from __future__ import annotations

import dataclasses
import difflib
import enum
import functools
import math
import typing
from contextlib import contextmanager
from typing import Any, Iterable, Iterator, TypeVar

from racing_common.errors import InputError
from racing_common.formats.document import Node, quoted

MAX_MAGNITUDE = 1e9  # so that no product of a few values overflows

_MAX_LISTED = 20  # faults in one message
_T = TypeVar("_T")
_hints = functools.lru_cache(maxsize=None)(typing.get_type_hints)
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def above(low: float, **options: Any) -> Any:
    """A field whose numbers must exceed ``low``."""
    return dataclasses.field(metadata={"bound": (lambda x: x > low, f"above {low:g}")}, **options)


def within(low: float, high: float, **options: Any) -> Any:
    """A field whose numbers must lie from ``low`` to ``high``."""
    bound = (lambda x: low <= x <= high, f"from {low:g} to {high:g}")
    return dataclasses.field(metadata={"bound": bound, "limits": (low, high)}, **options)


class Faults:
    """Gathers a file's faults, so that its owner can mend them all at once."""

    def __init__(self) -> None:
        self._lines: list[str] = []

    def add(self, error: InputError) -> None:
        """Notes a fault, or all of those in another `Faults`' error."""
        self._lines += error.lines if isinstance(error, _Several) else [str(error)]

    @contextmanager
    def noted(self) -> Iterator[None]:
        """A block whose InputError is noted, and not raised."""
        try:
            yield
        except InputError as error:
            self.add(error)

    def check(self) -> None:
        """Raises one InputError with a line for each fault, if there is any."""
        if self._lines:
            raise _Several(*self._lines)


class _Several(InputError):
    @property
    def lines(self) -> list[str]:
        return list(self.args)

    def __str__(self) -> str:
        rest = len(self.args) - _MAX_LISTED
        return "\n".join([*self.args[:_MAX_LISTED], *([f"and {rest} more"] if rest > 0 else [])])


def build(kind: type[_T], node: Node, base: _T | None = None) -> _T:
    """The dataclass that ``node`` describes. What it leaves out comes from ``base`` or defaults.

    The InputError that it raises lists every fault.
    """
    fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    hints = _hints(kind)  # type: ignore[arg-type]
    given, faults = node.mapping(), Faults()
    values, misspelt = {}, set()
    for key, child in given.items():
        if key in fields:
            with faults.noted():
                inherited = getattr(base, key, None)
                values[key] = _convert(hints[key], child, fields[key].metadata, inherited)
        else:
            faults.add(child.error(f"unknown key{_advice(key, fields)}"))
            misspelt.update(_nearest(key, fields))
    for name in (name for name in fields if name not in given):
        if base is not None:
            values[name] = getattr(base, name)
        elif fields[name].default is dataclasses.MISSING and name not in misspelt:
            faults.add(node.error(f"'{name}' is missing"))
    faults.check()
    return kind(**values)


def to_plain(value: Any) -> Any:
    """The inverse of `build`: dictionaries, lists and scalars, ready for YAML."""
    if dataclasses.is_dataclass(value):
        items = ((field.name, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {name: to_plain(item) for name, item in items if item is not None}
    if isinstance(value, tuple):
        return [to_plain(item) for item in value]
    return value.value if isinstance(value, enum.Enum) else value


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    words = list(known)
    nearest = _nearest(word, words)
    return f"; did you mean '{nearest[0]}'?" if nearest else f"; known are {', '.join(words)}"


def _nearest(word: str, known: Iterable[str]) -> list[str]:
    return difflib.get_close_matches(word, list(known), n=1, cutoff=0.5)


def _advice(key: str, known: Iterable[str]) -> str:
    if key.isdigit():  # {yaw_deg: 22,5}
        return "; write decimals with a point, not a comma"
    if ":" in key:  # {yaw_deg:90}
        return "; put a space after the colon"
    return suggestion(key, known)


def _convert(hint: Any, node: Node, metadata: Any, base: Any = None) -> Any:
    arguments = typing.get_args(hint)
    if typing.get_origin(hint) is typing.Union:
        return None if node.value == "" else _convert(arguments[0], node, metadata, base)
    if typing.get_origin(hint) is tuple:
        items = [] if node.value == "" else node.sequence()
        if arguments[-1] is not Ellipsis and len(items) != len(arguments):
            raise node.error(f"needs {len(arguments)} values, not {len(items)}")
        values, faults = [], Faults()
        for item in items:
            with faults.noted():
                values.append(_convert(arguments[0], item, metadata))
        faults.check()
        return tuple(values)
    if dataclasses.is_dataclass(hint):
        return build(hint, node, base)  # type: ignore[arg-type]
    if hint is str:
        return node.name()
    if hint is bool:
        return _choose(node, _TRUTHS)
    if issubclass(hint, enum.Enum):
        return _choose(node, {member.value: member for member in hint})
    return _number(hint, node, metadata)


def _choose(node: Node, choices: dict[str, Any]) -> Any:
    word = node.name().strip().lower()
    if word not in choices:
        raise node.error(f"{quoted(node.text())} is not a choice{suggestion(word, choices)}")
    return choices[word]


def _number(hint: type, node: Node, metadata: Any) -> Any:
    number = node.number()
    if hint is int and number != math.floor(number):
        raise node.error(f"{number} is not a whole number")
    if "bound" in metadata:
        holds, wording = metadata["bound"]
        if not holds(number):
            raise node.error(f"must be {wording}, not {number:.10g}")
    if abs(number) > MAX_MAGNITUDE:
        raise node.error(f"{number:g} is beyond the limit of {MAX_MAGNITUDE:g}")
    return hint(number)
