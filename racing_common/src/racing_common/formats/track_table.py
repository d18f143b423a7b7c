"""Gate lists as spreadsheets save them, turned into the document of a track file.

Club championship                <- any titles
closed;no                        <- optional: keys of a track file, and units
gate;x;y;z;yaw_deg;width;height;pitch_deg;side
start;0;0;0;0
1;6,5;0;1,5;0;1,5;1,5
via;9;2;2                        <- a point on the way to the next gate
2;12;6;4;90;1,5;1,5;-90
flag;6;12;;180;;2,5;;right
"""

from __future__ import annotations

import logging
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from racing_common.formats.document import Node
from racing_common.formats.gate_columns import Entry, Fields, read_entries, word
from racing_common.formats.table_rows import is_table

__all__ = ["is_table", "read_table"]

DEFAULT_GATE_SIZE = 1.5  # m
DEFAULT_RUN_UP = 4.0  # m from the start to the first gate

_HIGHEST_START = 0.5  # m

_log = logging.getLogger(__name__)


def read_table(path: Path) -> Node:
    """The document that `racing_common.formats.track_file.parse_track` takes."""
    header, track, entries = read_entries(path)
    gates: list[Node] = []
    via: list[Node] = []
    numbers: list[Node] = []
    for row in entries:
        labels, fields = row.labels, row.fields
        kinds = {word(label.text()) for label in labels}
        if "via" in kinds:
            via.append(_group(fields, "x", "y", "z"))
        elif "start" in kinds:
            if "start" in track:
                raise row.place.error(f"a second start; the first is on line {track['start'].line}")
            track["start"] = _start(fields, replace(row.place, key="start"))
        else:
            place = replace(row.place, key=f"gate {len(gates) + 1}")
            keys = _flag(row, place) if _is_flag(row) else _gate(row, place)
            gates.append(replace(place, value={**keys, "via": replace(place, value=via)}))
            numbers += labels[:1]
            via = []
    if via:
        raise via[0].error("a 'via' row goes above the gate that it leads to")
    if not gates:
        raise header.error("no gates follow the header")
    _check_order(numbers)
    _check_for_total(gates)
    track["gates"] = replace(header, value=gates)
    if "start" not in track:
        track["start"] = _start_before(gates[0])
    if "gate_size" not in track:
        track["gate_size"] = _gate_size(gates)
    return replace(header, value=track)


def _group(fields: Fields, *names: str) -> Node:
    place = replace(fields["x"], key="")
    cells = [fields.get(name, replace(place, value="", key=name)) for name in names]
    return replace(place, value=cells)


def _pose(fields: Fields) -> Fields:
    return {"position": _group(fields, "x", "y", "z"), "yaw_deg": fields["yaw"]}


def _start(fields: Fields, place: Node) -> Node:
    if fields["z"].number() > _HIGHEST_START:
        raise place.error(
            "this row places the drone, which starts on the floor; if it is a gate, rename it"
        )
    return replace(place, value=_pose(fields))


def _is_a(row: Entry, kind: str) -> bool:
    """Whether a row's label or shape is that word, perhaps with a number."""
    cells = [*row.labels, *row.words.values()]
    return any(re.fullmatch(rf"(\d+_)?({kind})_?\d*", word(cell.text())) for cell in cells)


def _is_flag(row: Entry) -> bool:
    side = row.words.get("side")
    return _is_a(row, "flag") or (side is not None and word(side.text()) in ("left", "right"))


def _flag(row: Entry, place: Node) -> Fields:
    fields = row.fields
    if "side" not in row.words:
        raise place.error("a flag needs left or right in a column 'side': where the drone passes")
    if not fields.get("height", place).value:
        raise place.error("a flag needs its pole's length in a column 'height'")
    keys = {"flag": _group(fields, "x", "y"), "height": fields["height"]}
    return {**keys, "yaw_deg": fields["yaw"], "side": row.words["side"]}


def _gate(row: Entry, place: Node) -> Fields:
    fields, entry = row.fields, _pose(row.fields)
    is_dive = any(re.search(r"(^|_)dive($|_)", word(label.text())) for label in row.labels)
    if is_dive and not (fields.get("pitch", place).value and fields["pitch"].number()):
        raise place.error("a dive gate needs a column 'pitch_deg', with -90 for straight down")
    if _is_a(row, "hoop|round|circle|ring"):
        entry["shape"] = replace(place, value="round")
        if "width" in fields and not fields.get("height", place).value:
            fields = {**fields, "height": fields["width"]}
    elif "shape" in row.words and not _is_a(row, "square"):
        entry["shape"] = row.words["shape"]
    size = _group(fields, "width", "height")
    if any(side.value for side in size.sequence()):
        entry["size"] = size
    if "frame_width" in fields:
        entry["frame_width"] = fields["frame_width"]
    tilts = (key for key in ("pitch", "roll", "tilt") if fields.get(key, place).value)
    return {**entry, **{f"{key}_deg": fields[key] for key in tilts}}


def _check_order(labels: list[Node]) -> None:
    """Refuses a sheet that was sorted by another column: rows are flown in order."""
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
    keys = gate.mapping()
    cells = keys["flag" if "flag" in keys else "position"].sequence()
    return [*(cell.number() for cell in cells), 0.0][:3]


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
        if not gate.mapping().keys() & {"size", "flag"}:
            raise gate.error("its width and height are missing, and no 'gate_size' row gives them")
    return sizes[0]
