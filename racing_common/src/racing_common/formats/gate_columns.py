"""The header of a gate list and the rows above it: what each column holds, and in which unit."""

from __future__ import annotations

import difflib
import logging
import math
import re
from dataclasses import dataclass, replace
from itertools import compress, dropwhile
from pathlib import Path
from typing import Dict

from racing_common.errors import InputError
from racing_common.formats.document import MAX_NAME, UNCLEAR_ENCODING, Node, quoted
from racing_common.formats.schema import suggestion
from racing_common.formats.table_rows import Row, read_rows

_SETTINGS = ("format", "name", "closed", "gate_size", "frame_width", "map_sigma", "units")
_LENGTHS = ("x", "y", "z", "width", "height", "frame_width")
_ANGLES = ("yaw", "pitch", "roll", "tilt")
_WORDS = ("shape", "side")
_METRES = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("cm", "centimetres", "centimeters"), 0.01),
    **dict.fromkeys(("mm", "millimetres", "millimeters"), 0.001),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("in", "inch", "inches"), 0.0254),
    **dict.fromkeys(("yd", "yards"), 0.9144),
}
# A legacy code page's degree sign arrives as U+FFFD.
_DEGREES = {
    **dict.fromkeys(("deg", "degree", "degrees", "°", "º", "\N{REPLACEMENT CHARACTER}"), 1.0),
    **dict.fromkeys(("rad", "radians"), math.degrees(1)),
}
_LABELS = ("", "gate", "id", "index", "n", "name", "no", "nr", "number", "order", "type")
_REMARKS = ("comment", "comments", "description", "note", "notes", "remark", "remarks")
_HEADING = re.compile(r"(?:pos(?:ition)?_|gate_)?(frame_width|[^_]+)_?(.*)")
_OTHER_UNIT = re.compile(r"(?i)\b(feet|ft|inches|yards|cm|mm|(centi|milli)met(re|er)s)\b")

_log = logging.getLogger(__name__)
Fields = Dict[str, Node]


@dataclass(frozen=True)
class Entry:
    """A row under the header."""

    place: Node
    labels: list[Node]  # its cells in columns such as 'gate' and 'type'
    fields: Fields  # its quantities, in metres and degrees
    words: Fields  # its shape and side, where it has them


def read_entries(path: Path) -> tuple[Node, Fields, list[Entry]]:
    """The header's place, the keys that are set above it, and the rows below it."""
    rows = read_rows(path, _is_header)
    if not rows:
        raise InputError(f"{path}: no row names the columns; add one such as x,y,z,yaw_deg")
    index = next(index for index, row in enumerate(rows) if _is_header(row))
    titles, header = rows[:index], rows[index]
    rows = [row for row in rows[index:] if row.cells != header.cells and not _is_comment(row)]
    if rows and _is_units(header, rows[0]):
        header = _with_units(header, rows.pop(0))
    settings, length_unit = _settings(titles)
    columns = _columns(header, length_unit)
    label_columns = [i for i, cell in enumerate(header.cells) if word(cell) in _LABELS]
    word_columns = {word(cell): i for i, cell in enumerate(header.cells) if word(cell) in _WORDS}
    entries = [
        Entry(
            row.place,
            [row.cell(column, "gate") for column in label_columns],
            fields,
            {key: row.cell(i, key) for key, i in word_columns.items() if row.cell(i, key).value},
        )
        for row, fields in zip(rows, _numbers(rows, header, columns))
    ]
    return header.place, settings, entries


def _is_header(row: Row) -> bool:
    return {"x", "y"} <= {_heading(cell)[0] for cell in row.cells}


def _is_units(header: Row, row: Row) -> bool:
    quantities = (_heading(name)[0] in (*_LENGTHS, *_ANGLES) for name in header.cells)
    words = set(map(word, compress(row.cells, quantities))) - {""}
    return bool(words) and words <= {*_METRES, *_DEGREES}


def _with_units(header: Row, units: Row) -> Row:
    """The header with the row of units that stands under it."""
    cells = list(header.cells)
    for index, (cell, unit) in enumerate(zip(header.cells, units.cells)):
        name, own = _heading(cell)
        if name in (*_LENGTHS, *_ANGLES) and word(unit):
            scales = {**_METRES, **_DEGREES}
            if own and scales.get(own) != scales.get(word(unit)):
                raise units.place.error(f"column {quoted(cell)} can't be in {quoted(unit)}")
            cells[index] = f"{name} {unit}"
    return replace(header, cells=cells)


def _is_comment(row: Row) -> bool:
    """Not every leading '#' is a comment: '#3' labels a gate, and '#REF!' is a broken formula."""
    return bool(re.match(r"#\s+[^\d\s]|#+$", row.cells[0]))


def word(cell: str) -> str:
    """'Yaw (deg)' as 'yaw_deg'."""
    return re.sub(r"[\s_\-()\[\]/#.:]+", "_", cell[:MAX_NAME].lower()).strip("_")


def _heading(cell: str) -> tuple[str, str]:
    """A column's quantity and its unit."""
    found = _HEADING.fullmatch(word(cell))
    return (found[1], found[2]) if found else ("", "")


def _columns(header: Row, length_unit: str) -> dict[str, tuple[int, str]]:
    """Each quantity's column and unit."""
    columns: dict[str, tuple[int, str]] = {}
    known = (*_LENGTHS, "yaw_deg", "gate", "notes")
    for index, cell in enumerate(header.cells):
        name, unit = _heading(cell)
        if name in _LENGTHS and unit not in ("", *_METRES):
            raise header.place.error(f"column {quoted(cell)}: the unit must be m, cm, mm, ft or in")
        if name in _ANGLES and unit not in ("", *_DEGREES):
            raise header.place.error(f"column {quoted(cell)}: call it {name}_deg or {name}_rad")
        if name in (*_LENGTHS, *_ANGLES):
            if name in columns:
                raise header.place.error(f"two columns are named '{name}'")
            columns[name] = index, unit or (length_unit if name in _LENGTHS else "")
        elif name not in (*_LABELS, *_REMARKS) and word(cell) not in _WORDS:
            if difflib.get_close_matches(word(cell), known[:-2], cutoff=0.75):
                advice = suggestion(word(cell), known)
                raise header.place.error(f"unknown column {quoted(cell)}{advice}")
            _log.warning("%s", header.place.error(f"column {quoted(cell)} is ignored"))
    if "z" not in columns:
        raise header.place.error("column z is missing: the height of each opening's centre")
    if "yaw" not in columns:
        raise header.place.error(
            "column yaw_deg is missing: the direction of flight, anticlockwise from x"
        )
    return columns


def _settings(titles: list[Row]) -> tuple[Fields, str]:
    """The track's keys from the rows above the header, in metres, and the unit of length."""
    given: dict[str, list[Node]] = {}
    for row in titles:
        row = replace(row, cells=list(dropwhile(lambda cell: not cell, row.cells)))
        first = re.fullmatch(r"#?\s*(units?)\s*[:=]\s*(.+)", row.cells[0], re.IGNORECASE)
        row = replace(row, cells=[*first.groups(), *row.cells[1:]]) if first else row
        key = re.sub(r"^(length_)?units?$", "units", word(row.cells[0]))
        is_pair = len(row.cells) > 1 and not row.cells[0].startswith("#")
        if is_pair and key in given:
            raise row.place.error(f"'{key}' is given twice, first on line {given[key][0].line}")
        if is_pair and key in _SETTINGS:
            given[key] = [row.cell(column, key) for column in range(1, len(row.cells))]
        elif is_pair and difflib.get_close_matches(key, _SETTINGS, cutoff=0.8):
            raise row.place.error(f"unknown key {quoted(key)}{suggestion(key, _SETTINGS)}")
        elif unit := _OTHER_UNIT.search(" ".join(row.cells)):
            doubt = (
                f"a title sets no unit; if lengths are in {unit[0]}, add a row 'units,{unit[0]}'"
            )
            _log.warning("%s", row.place.error(doubt))
    length_unit, settings = "m", {}
    if units := given.pop("units", None):
        length_unit = word(units[0].text())
        if length_unit not in _METRES or any(_DEGREES.get(word(u.text())) != 1 for u in units[1:]):
            raise units[0].error("give one unit of length: m, cm, mm, ft or in")
    for key, values in given.items():
        if key in ("gate_size", "frame_width", "map_sigma"):
            values = [_converted(value, length_unit) for value in values]
        elif "\N{REPLACEMENT CHARACTER}" in values[0].text():
            raise values[0].error(UNCLEAR_ENCODING)
        settings[key] = values[0] if len(values) == 1 else replace(values[0], value=values)
    return settings, length_unit


def _numbers(rows: list[Row], header: Row, columns: dict[str, tuple[int, str]]) -> list[Fields]:
    """Each row's quantities, with decimal points, in metres and degrees."""
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise row.place.error(
                f"{len(row.cells)} cells under a header of {len(header.cells)}; "
                "numbers with decimal commas need semicolons between them"
            )
    table = [
        {name: row.cell(column, name) for name, (column, _) in columns.items()} for row in rows
    ]
    _check_thousands([cell for fields in table for cell in fields.values()], columns)
    table = [{name: _converted(row[name], columns[name][1]) for name in row} for row in table]
    for name in (name for name in _ANGLES if name in columns):
        largest = max((abs(row[name].number()) for row in table if row[name].value), default=0)
        if not columns[name][1] and 0 < largest < 6.3:
            advice = f"call the column {name}_deg or {name}_rad"
            raise header.place.error(f"{name} may be in radians; {advice}")
        if columns[name][1].startswith("rad") and largest > 720:
            _log.warning(
                "%s", header.place.error(f"{name} is too large for radians; is it degrees?")
            )
    return table


def _check_thousands(cells: list[Node], columns: dict[str, tuple[int, str]]) -> None:
    """1,234 is a decimal, unless both marks are in use or it would be 1.234 mm."""
    has_both = all(any(mark in cell.text() for cell in cells) for mark in ".,")
    for cell in cells:
        if found := re.fullmatch(r"[+-]?([1-9]\d{0,2})[.,]\d{3}", cell.text()):
            if has_both:
                cause = "both points and commas are used"
            elif _METRES.get(columns[cell.key][1]) == _METRES["mm"] and len(found[1]) < 3:
                cause = "write it without a separator"
            else:
                continue
            raise cell.error(f"{quoted(cell.text())} may mean thousands: {cause}")


def _converted(cell: Node, unit: str) -> Node:
    cell = replace(cell, value=re.sub(r"^([^.,]*),(\d[^.,]*)$", r"\1.\2", cell.text()))
    scale = _METRES.get(unit) or _DEGREES.get(unit, 1)
    return (
        replace(cell, value=f"{cell.number() * scale:.12g}") if cell.value and scale != 1 else cell
    )
