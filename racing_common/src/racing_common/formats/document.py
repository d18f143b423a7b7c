"""The one reader of files that people type: YAML, as any editor or platform saves it.

Scalars stay text until a caller asks for a number, so ``1e-3`` is a number and a track named
``no`` keeps its name. Every value remembers where it stood, for error messages.
"""

from __future__ import annotations

import codecs
import math
import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from pathlib import Path
from typing import Iterator

import yaml

from racing_common.errors import InputError

MAX_BYTES = 1_000_000
MAX_DEPTH = 16
MAX_VALUES = 50_000
MAX_NAME = 200  # characters
UNCLEAR_ENCODING = "the text's encoding is unclear; save the file as UTF-8"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NOT_TEXT = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# No-break and thin spaces become spaces; byte-order marks and zero-width marks go.
_INVISIBLE = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\ufeff\u200b\u200e\u200f")
_FENCE = re.compile(r"(?m)^```\w* *$")  # of Markdown, in text that was copied from a page
_TAB_WIDTHS = (4, 2, 8)
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


@dataclass(frozen=True)
class Node:
    """A value in a document: text, a list of nodes or a dictionary of nodes by lower-case key."""

    value: str | list[Node] | dict[str, Node]
    source: str
    line: int  # 0 in a format that has no lines
    key: str = ""  # such as gates[2].position, counting from 1

    def error(self, cause: str) -> InputError:
        """An error that points here."""
        place = f"{self.key}: " if self.key else ""
        line = f", line {self.line}" if self.line else ""
        return InputError(f"{self.source}{line}: {place}{cause}")

    def mapping(self) -> dict[str, Node]:
        """The children by key."""
        if self.value == "":  # a section whose keys are all commented out
            return {}
        if not isinstance(self.value, dict):
            raise self.error("expected 'key: value' pairs")
        return self.value

    def sequence(self) -> list[Node]:
        """The children in order."""
        if not isinstance(self.value, list):
            raise self.error("expected a list, such as [1, 2]")
        return self.value

    def text(self) -> str:
        """The scalar as it was written."""
        if not isinstance(self.value, str):
            raise self.error("expected a single value")
        return self.value

    def name(self) -> str:
        """The scalar, checked to be one short line that is safe in messages and files."""
        text = self.text()
        if len(text) > MAX_NAME:
            raise self.error(f"{quoted(text)} is longer than the limit of {MAX_NAME} characters")
        if _NOT_TEXT.search(text) or "\n" in text:
            raise self.error(f"{quoted(text)} must be one line, without control characters")
        return text

    def number(self) -> float:
        """The scalar as a finite number."""
        text = self.text().strip().replace("\N{MINUS SIGN}", "-")
        if not text:
            raise self.error("a number is missing")
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise self.error(f"{quoted(text)} is not a finite number, such as 1.5")
        return float(text)

    def without_format(self, newest: int) -> Node:
        """This mapping without its ``format`` key. Refuses a format newer than ``newest``."""
        children = dict(self.mapping())
        version = children.pop("format", None)
        if version is not None and (number := version.number()) not in range(1, newest + 1):
            advice = "upgrade to open it" if number > newest else "there is no such version"
            raise version.error(f"this release reads up to {newest}, not {number:g}; {advice}")
        return replace(self, value=children)


def read_document(path: Path) -> Node:
    """Reads a YAML file."""
    return parse_document(read_text(path), str(path))


def read_text(path: Path) -> str:
    """A small text file in any Unicode encoding, with plain line ends.

    Bytes of a legacy code page become U+FFFD: which page it was can't be known, and it only
    matters outside comments, where `parse_document` refuses them.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES} bytes")
    return _plain(data.decode(_encoding(data), errors="replace"), str(path))


def parse_document(text: str, source: str) -> Node:
    """Parses YAML. ``source`` names it in messages."""
    text = _plain(text, source)
    text = re.sub(r"(?m)^%YAML[: ].*", "", text)  # OpenCV's header is not valid YAML
    if "\t" not in text:
        return _parse(text, source)

    # YAML forbids tabs, and editors differ on their width. Often only one width makes sense.
    readings, errors = [], []
    for width in _TAB_WIDTHS:
        try:
            readings.append(_parse(_without_tabs(text, width), source))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if any(reading != readings[0] for reading in readings):
        line = text.count("\n", 0, text.index("\t")) + 1
        raise InputError(
            f"{source}, line {line}: the meaning depends on a tab's width; indent with spaces"
        )
    return readings[0]


def quoted(text: str) -> str:
    """A user's text, made short and printable for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def _parse(text: str, source: str) -> Node:
    try:
        composer = _Composer(text, source)
        documents = list(islice((node for node in composer.documents() if node.value != ""), 2))
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        cause = " ".join(filter(None, [error.problem, error.context]))
        if error.context_mark and mark and error.context_mark.line != mark.line:
            cause += f" that starts on line {error.context_mark.line + 1}"
        raise InputError(f"{source}, line {mark.line + 1 if mark else 1}: {cause}") from error
    except InputError:
        raise
    except (ValueError, OverflowError) as error:  # from PyYAML without libyaml
        raise InputError(f"{source}: an escape such as \\U names no character") from error
    if not documents:
        raise InputError(f"{source}: the file is empty")
    if len(documents) > 1:
        raise documents[1].error("a second document starts here; keep one to a file")
    return documents[0]


def _without_tabs(text: str, width: int) -> str:
    indented = re.sub(r"(?m)^[ \t-]+", lambda indent: indent[0].expandtabs(width), text)
    return indented.replace("\t", " ")


def _plain(text: str, source: str) -> str:
    """Normalises line ends and accents, drops what is invisible and refuses control characters."""
    text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    text = text.rstrip("\x1a\x00").translate(_INVISIBLE)
    text = unicodedata.normalize("NFC", _FENCE.sub("", text))
    if found := _NOT_TEXT.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{source}, line {line}: holds the control character {found.group()!r}; "
            "save the file as plain text (YAML or CSV)"
        )
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


class _Composer:
    """Turns the parser's events into nodes, and stops as soon as a limit is passed."""

    def __init__(self, text: str, source: str) -> None:
        self._events: Iterator[yaml.Event] = yaml.parse(text, Loader=_LOADER)
        self._source = source
        self._anchors: dict[str, tuple[Node, int]] = {}  # each with its count of values
        self._values = 0

    def documents(self) -> Iterator[Node]:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                yield self._node(next(self._events), "", 0)

    def _node(self, event: yaml.Event, key: str, depth: int) -> Node:
        node = Node("", self._source, event.start_mark.line + 1 if event.start_mark else 1, key)
        if depth > MAX_DEPTH:
            raise replace(node, key="").error(f"nested deeper than the limit of {MAX_DEPTH}")
        anchor, values_before = getattr(event, "anchor", None), self._values
        if isinstance(event, yaml.AliasEvent):
            if anchor not in self._anchors:
                raise node.error(f"{quoted(f'*{anchor}')} refers to no earlier anchor")
            original, values = self._anchors[anchor]
            self._count(values, node)
            return replace(node, value=original.value)
        self._count(1, node)
        if isinstance(event, yaml.ScalarEvent):
            node = replace(node, value=_scalar(event, node))
        elif isinstance(event, yaml.SequenceStartEvent):
            node = replace(node, value=self._sequence(key, depth + 1))
        else:
            node = replace(node, value=self._mapping(key, depth + 1))
        if anchor is not None:
            self._anchors[anchor] = node, self._values - values_before
        return node

    def _sequence(self, key: str, depth: int) -> list[Node]:
        events = enumerate(self._members(), start=1)
        return [self._node(event, f"{key}[{number}]", depth) for number, event in events]

    def _mapping(self, key: str, depth: int) -> dict[str, Node]:
        children: dict[str, Node] = {}
        for event in self._members():
            label = self._node(event, key, depth)
            name = label.name().strip().lower()
            if name in children:
                raise label.error(f"'{name}' is given twice, first on line {children[name].line}")
            value = self._node(next(self._events), f"{key}.{name}".lstrip("."), depth)
            children[name] = replace(value, line=label.line)
        return children

    def _members(self) -> Iterator[yaml.Event]:
        return takewhile(lambda event: not isinstance(event, yaml.CollectionEndEvent), self._events)

    def _count(self, values: int, node: Node) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise node.error(f"the file holds more than the limit of {MAX_VALUES} keys and values")


def _scalar(event: yaml.ScalarEvent, node: Node) -> str:
    if "\N{REPLACEMENT CHARACTER}" in event.value:
        raise node.error(UNCLEAR_ENCODING)
    is_null = not event.style and event.value in ("~", "null", "Null", "NULL")
    return "" if is_null else event.value
