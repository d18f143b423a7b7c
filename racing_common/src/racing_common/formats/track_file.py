"""Track files: reading, checking and writing."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Optional, Tuple

import numpy as np
import yaml

from racing_common.formats.atomic import write_text
from racing_common.formats.document import MAX_NAME, Node, read_document
from racing_common.formats.schema import build, within
from racing_common.formats.track_table import is_table, read_table
from racing_common.geometry import wrap_angle
from racing_common.track import Gate, Track

FORMAT = 1
MAX_GATES = 500
_REACH = 10_000.0  # m
_SAME_YAW = math.radians(5)


@dataclass(frozen=True)
class _Start:
    position: Tuple[float, float, float] = within(-_REACH, _REACH)
    yaw_deg: float = 0.0


@dataclass(frozen=True)
class _Entry:
    yaw_deg: float
    position: Tuple[float, float, float] = within(-_REACH, _REACH)
    size: Optional[Tuple[float, float]] = within(0.01, 50, default=None)
    frame_width: Optional[float] = within(0.001, 5, default=None)
    via: Tuple[Tuple[float, float, float], ...] = within(-_REACH, _REACH, default=())


@dataclass(frozen=True)
class _File:
    start: _Start
    gates: Tuple[_Entry, ...]
    gate_size: Tuple[float, float] = within(0.01, 50)
    frame_width: float = within(0.001, 5, default=0.15)
    name: Optional[str] = None
    closed: bool = True


def load_track(path: Path, vehicle_radius: float = 0.0) -> Track:
    """Reads a track, in YAML or CSV, that a vehicle of the given radius can fly."""
    return parse_track(read_table(path) if is_table(path) else read_document(path), vehicle_radius)


def parse_track(document: Node, vehicle_radius: float = 0.0) -> Track:
    """The track that a document describes."""
    file = build(_File, document.without_format(FORMAT))
    nodes = document.mapping()
    if not 1 <= len(file.gates) <= MAX_GATES:
        raise nodes["gates"].error(f"needs 1 to {MAX_GATES} gates, not {len(file.gates)}")
    if file.start.position[2] < 0:
        raise nodes["start"].error("the start is under the floor, which is at z = 0")
    gates = tuple(
        Gate(
            position=np.array(entry.position),
            yaw=math.radians(entry.yaw_deg),
            size=entry.size or file.gate_size,
            frame_width=entry.frame_width or file.frame_width,
            via=np.array(entry.via).reshape(-1, 3),
        )
        for entry in file.gates
    )
    track = Track(
        name=file.name or _name_of(document.source),
        closed=file.closed,
        start_position=np.array(file.start.position),
        start_yaw=math.radians(file.start.yaw_deg),
        gate_size=file.gate_size,
        gates=gates,
    )
    for gate, frame, node in zip(gates, track.frame_of, nodes["gates"].sequence()):
        _check_gate(gate, track.frames[frame], vehicle_radius, node)
    return track


def dump_track(track: Track) -> str:
    """The text of a track file, to a tenth of a millimetre."""
    frame_width = track.gates[0].frame_width
    entries = []
    for gate in track.gates:
        entry = _pose(gate.position, gate.yaw)
        if gate.size != track.gate_size:
            entry["size"] = _rounded(gate.size)
        if gate.frame_width != frame_width:
            entry["frame_width"] = _rounded(gate.frame_width)
        if len(gate.via):
            entry["via"] = _rounded(gate.via)
        entries.append(entry)
    content = {
        "format": FORMAT,
        "name": track.name,
        "closed": track.closed,
        "start": _pose(track.start_position, track.start_yaw),
        "gate_size": _rounded(track.gate_size),
        "frame_width": _rounded(frame_width),
        "gates": entries,
    }
    return yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True)


def save_track(track: Track, path: Path) -> None:
    """Writes a track file atomically."""
    write_text(path, dump_track(track))


def _check_gate(gate: Gate, frame: Gate, vehicle_radius: float, node: Node) -> None:
    if gate.position[2] < gate.size[1] / 2 - 1e-3:
        raise node.error(
            f"the opening reaches under the floor: its centre is at z = {gate.position[2]:g} m "
            f"and it is {gate.size[1]:g} m high"
        )
    if min(gate.size) <= 2 * vehicle_radius:
        raise node.error(
            f"an opening of {gate.size[0]:g} by {gate.size[1]:g} m is too small for a vehicle "
            f"{2 * vehicle_radius:g} m across"
        )
    if (gate.via[:, 2] <= 0).any():
        raise node.error("a 'via' point is on or under the floor")
    turn = abs(wrap_angle(gate.yaw - frame.yaw, math.pi))
    if (gate.size, gate.frame_width) != (frame.size, frame.frame_width) or turn > _SAME_YAW:
        raise node.error(
            "an earlier gate stands at the same position, so this is that gate flown again: "
            "it needs the same size, and the same or the opposite yaw"
        )


def _name_of(source: str) -> str:
    """A file's name may hold bytes that no document can."""
    stem = Path(source).stem[:MAX_NAME].replace("\N{REPLACEMENT CHARACTER}", "_")
    return "".join(letter if letter.isprintable() else "_" for letter in stem)


def _pose(position: Any, yaw: float) -> dict[str, Any]:
    return {"position": _rounded(position), "yaw_deg": _rounded(math.degrees(yaw))}


def _rounded(values: Any) -> Any:
    return (np.round(values, 4) + 0.0).tolist()
