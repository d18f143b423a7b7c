"""Gate lists as spreadsheets save them, turned into the document of a track file.

Club championship                <- any titles
closed;no                        <- optional: format, name, closed, gate_size, frame_width
gate;x;y;z;yaw_deg;width;height
start;0;0;0;0
1;6,5;0;1,5;0;1,5;1,5
via;9;2;2                        <- a point on the way to the next gate
2;12;6;1,5;90;1,5;1,5
"""

from __future__ import annotations

import csv
import difflib
import io
import logging
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Dict, Iterator

import numpy as np

from racing_common.errors import InputError
from racing_common.formats.document import MAX_NAME, UNCLEAR_ENCODING, Node, quoted, read_text
from racing_common.formats.schema import suggestion

MAX_ROWS = 5000  # that are not empty
MAX_COLUMNS = 100
DEFAULT_GATE_SIZE = 1.5  # m
DEFAULT_RUN_UP = 4.0  # m from the start to the first gate

_HIGHEST_START = 0.5  # m
_DELIMITERS = ";,\t|"
_SETTINGS = ("format", "name", "closed", "gate_size", "frame_width")
_LENGTHS = ("x", "y", "z", "width", "height", "frame_width")
_METRES = ("", "m", "metres", "meters")
# A legacy code page's degree sign arrives as U+FFFD.
_DEGREES = ("deg", "degree", "degrees", "°", "º", "\N{REPLACEMENT CHARACTER}")
_RADIANS = ("rad", "radians")
_LABELS = ("", "gate", "id", "index", "n", "name", "no", "nr", "number", "order", "type")
_REMARKS = ("comment", "comments", "description", "note", "notes", "remark", "remarks")
_HEADING = re.compile(r"(?:pos(?:ition)?_|gate_)?(frame_width|[^_]+)_?(.*)")

_log = logging.getLogger(__name__)
_Fields = Dict[str, Node]


@dataclass(frozen=True)
class _Row:
    place: Node
    cells: list[str]  # without the empty ones at its end

    def cell(self, column: int, key: str) -> Node:
        text = self.cells[column] if column < len(self.cells) else ""
        return replace(self.place, value=text, key=key)


def is_table(path: Path) -> bool:
    """Whether the name is a spreadsheet's. Notepad turns track.yaml into track.yaml.txt."""
    return bool(re.search(r"(\.csv|\.tsv|(?<!\.yaml)(?<!\.yml)\.txt)$", path.name.lower()))


def read_table(path: Path) -> Node:
    """The document that `racing_common.formats.track_file.parse_track` takes."""
    titles, header, rows = _split(read_text(path), str(path))
    columns = _columns(header)
    label_columns = [i for i, cell in enumerate(header.cells) if _word(cell) in _LABELS]
    track = _settings(titles)
    gates: list[Node] = []
    via: list[Node] = []
    numbers: list[Node] = []
    for row, fields in zip(rows, _numbers(rows, header, columns)):
        labels = [row.cell(column, "gate") for column in label_columns]
        kinds = {_word(label.text()) for label in labels}
        if "via" in kinds:
            via.append(_group(fields, "x", "y", "z"))
        elif "start" in kinds:
            if "start" in track:
                raise row.place.error(f"a second start; the first is on line {track['start'].line}")
            track["start"] = _start(fields, replace(row.place, key="start"))
        else:
            gates.append(_gate(fields, via, replace(row.place, key=f"gate {len(gates) + 1}")))
            numbers += labels[:1]
            via = []
    if via:
        raise via[0].error("a 'via' row goes above the gate that it leads to")
    if not gates:
        raise header.place.error("no gates follow the header")
    _check_order(numbers)
    _check_for_total(gates)
    track["gates"] = replace(header.place, value=gates)
    if "start" not in track:
        track["start"] = _start_before(gates[0])
    if "gate_size" not in track:
        track["gate_size"] = _gate_size(gates)
    return replace(header.place, value=track)


def _split(text: str, source: str) -> tuple[list[_Row], _Row, list[_Row]]:
    """The rows above the header, the header, and those below it."""
    for delimiter in _DELIMITERS:
        # Quoted cells are malformed under the wrong delimiter, so only the right one is strict.
        for index, row in enumerate(_rows(text, source, delimiter, strict=False)):
            if {"x", "y"} <= {_heading(cell)[0] for cell in row.cells}:
                rows = list(_rows(text, source, delimiter, strict=True))
                body = [other for other in rows[index + 1 :] if other.cells != row.cells]
                return rows[:index], row, [row for row in body if not _is_comment(row)]
    raise InputError(f"{source}: no row names the columns; add one such as x,y,z,yaw_deg")


def _rows(text: str, source: str, delimiter: str, strict: bool) -> Iterator[_Row]:
    text = re.sub(r'" +(?=[;,\t|\n]|$)', '"', text)
    lines = io.StringIO(text)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    count, line = 0, 1
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                row = _Row(Node("", source, line), [cell.strip() for cell in cells])
                count += 1
                if count > MAX_ROWS or len(cells) > MAX_COLUMNS:
                    limit = f"{MAX_ROWS} rows or {MAX_COLUMNS} columns"
                    raise row.place.error(f"the table is larger than the limit of {limit}")
                yield row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}; is a quote left open?") from error


def _is_comment(row: _Row) -> bool:
    """'#3' may be a gate's label, and '#REF!' a broken formula."""
    return bool(re.match(r"#\s+[^\d\s]|#+$", row.cells[0]))


def _word(cell: str) -> str:
    """'Yaw (deg)' as 'yaw_deg'."""
    return re.sub(r"[\s_\-()\[\]/#.:]+", "_", cell[:MAX_NAME].lower()).strip("_")


def _heading(cell: str) -> tuple[str, str]:
    """A column's quantity and its unit."""
    found = _HEADING.fullmatch(_word(cell))
    return (found[1], found[2]) if found else ("", "")


def _columns(header: _Row) -> dict[str, int]:
    """Where each quantity is. Yaw is 'yaw_deg', 'yaw_rad' or, with no unit, 'yaw'."""
    columns: dict[str, int] = {}
    known = (*_LENGTHS, "yaw_deg", "gate", "notes")
    for index, cell in enumerate(header.cells):
        name, unit = _heading(cell)
        if name in _LENGTHS and unit not in _METRES:
            raise header.place.error(f"column {quoted(cell)}: lengths must be in metres")
        if name == "yaw" and unit not in ("", *_DEGREES, *_RADIANS):
            raise header.place.error(f"column {quoted(cell)}: call it yaw_deg or yaw_rad")
        if name in (*_LENGTHS, "yaw"):
            if name in columns:
                raise header.place.error(f"two columns are named '{name}'")
            columns[name] = index
        elif name not in (*_LABELS, *_REMARKS):
            if difflib.get_close_matches(_word(cell), known[:-2], cutoff=0.75):
                advice = suggestion(_word(cell), known)
                raise header.place.error(f"unknown column {quoted(cell)}{advice}")
            _log.warning("%s", header.place.error(f"column {quoted(cell)} is ignored"))
    if "z" not in columns:
        raise header.place.error("column z is missing: the height of each opening's centre")
    if "yaw" not in columns:
        raise header.place.error(
            "column yaw_deg is missing: the direction of flight, anticlockwise from x"
        )
    return columns


def _settings(titles: list[_Row]) -> _Fields:
    settings: _Fields = {}
    for row in titles:
        key = _word(row.cells[0])
        if key in settings:
            raise row.place.error(f"'{key}' is given twice, first on line {settings[key].line}")
        if len(row.cells) == 1 or row.cells[0].startswith("#"):
            continue
        if key in _SETTINGS:
            values = [row.cell(column, key) for column in range(1, len(row.cells))]
            if key != "name":
                values = [_with_point(value) for value in values]
            elif "\N{REPLACEMENT CHARACTER}" in row.cells[1]:
                raise values[0].error(UNCLEAR_ENCODING)
            settings[key] = values[0] if len(values) == 1 else replace(values[0], value=values)
        elif difflib.get_close_matches(key, _SETTINGS, cutoff=0.8):
            raise row.place.error(f"unknown key {quoted(key)}{suggestion(key, _SETTINGS)}")
    return settings


def _numbers(rows: list[_Row], header: _Row, columns: dict[str, int]) -> list[_Fields]:
    """Each row's quantities, with decimal points and with yaw in degrees."""
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise row.place.error(
                f"{len(row.cells)} cells under a header of {len(header.cells)}; "
                "numbers with decimal commas need semicolons between them"
            )
    table = [{name: row.cell(column, name) for name, column in columns.items()} for row in rows]
    cells = [cell for fields in table for cell in fields.values()]
    if all(any(mark in cell.text() for cell in cells) for mark in ".,"):
        for cell in cells:
            if re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell.text()):
                raise cell.error(
                    f"{quoted(cell.text())} may mean thousands: both points and commas are used"
                )
    table = [{name: _with_point(cell) for name, cell in fields.items()} for fields in table]

    turned = [fields for fields in table if fields["yaw"].value]
    yaws = [fields["yaw"].number() for fields in turned]
    unit = _heading(header.cells[columns["yaw"]])[1]
    if not unit and 0 < max(map(abs, yaws), default=0) < 6.3:
        raise header.place.error("yaw may be in radians; call the column yaw_deg or yaw_rad")
    if unit in _RADIANS:
        for fields, yaw in zip(turned, yaws):
            fields["yaw"] = replace(fields["yaw"], value=repr(math.degrees(yaw)))
    return table


def _with_point(cell: Node) -> Node:
    found = re.fullmatch(r"([^.,]*),(\d[^.,]*)", cell.text())
    return replace(cell, value=f"{found[1]}.{found[2]}") if found else cell


def _group(fields: _Fields, *names: str) -> Node:
    place = replace(fields["x"], key="")
    cells = [fields.get(name, replace(place, value="", key=name)) for name in names]
    return replace(place, value=cells)


def _pose(fields: _Fields) -> _Fields:
    return {"position": _group(fields, "x", "y", "z"), "yaw_deg": fields["yaw"]}


def _start(fields: _Fields, place: Node) -> Node:
    if fields["z"].number() > _HIGHEST_START:
        raise place.error(
            "this row places the drone, which starts on the floor; if it is a gate, rename it"
        )
    return replace(place, value=_pose(fields))


def _gate(fields: _Fields, via: list[Node], place: Node) -> Node:
    entry = {**_pose(fields), "via": replace(place, value=via)}
    size = _group(fields, "width", "height")
    if any(side.value for side in size.sequence()):
        entry["size"] = size
    if "frame_width" in fields:
        entry["frame_width"] = fields["frame_width"]
    return replace(place, value=entry)


def _check_order(labels: list[Node]) -> None:
    """A sheet that was sorted by another column would be flown in the wrong order."""
    numbers = [int(label.text()) for label in labels if re.fullmatch(r"\d{1,9}", label.text())]
    if len(set(numbers)) == len(labels):
        for label, number, previous in zip(labels[1:], numbers[1:], numbers):
            if number < previous:
                raise label.error(f"{number} follows {previous}; sort the rows into flying order")


def _check_for_total(gates: list[Node]) -> None:
    *others, last = (_position(gate) for gate in gates)
    if len(others) > 1 and np.abs(np.sum(others, axis=0) - last).max() < 0.01:
        raise gates[-1].error("this row is the sum of those above it, not a gate; delete it")


def _position(gate: Node) -> list[float]:
    return [cell.number() for cell in gate.mapping()["position"].sequence()]


def _start_before(gate: Node) -> Node:
    x, y, _ = _position(gate)
    yaw = gate.mapping()["yaw_deg"]
    angle = math.radians(yaw.number())
    start = (x - DEFAULT_RUN_UP * math.cos(angle), y - DEFAULT_RUN_UP * math.sin(angle), 0.0)
    _log.warning(
        "%s: no 'start' row, so the drone starts %g m before the first gate",
        gate.source,
        DEFAULT_RUN_UP,
    )
    values = [replace(gate, key="start", value=f"{value:.4f}") for value in start]
    return replace(gate, value={"position": replace(gate, value=values), "yaw_deg": yaw})


def _gate_size(gates: list[Node]) -> Node:
    sizes = [gate.mapping()["size"] for gate in gates if "size" in gate.mapping()]
    if not sizes:
        _log.warning(
            "%s: no 'width' and 'height' columns, so the openings are taken to be %g m square",
            gates[0].source,
            DEFAULT_GATE_SIZE,
        )
        return replace(gates[0], value=[replace(gates[0], value=str(DEFAULT_GATE_SIZE))] * 2)
    for gate in gates:
        if "size" not in gate.mapping():
            raise gate.error("its width and height are missing, and no 'gate_size' row gives them")
    return sizes[0]
