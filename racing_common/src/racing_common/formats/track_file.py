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
from racing_common.formats.track_checks import question_units, upright_gates
from racing_common.formats.track_table import is_table, read_table
from racing_common.geometry import Array, wrap_angle
from racing_common.room import Obstacle, Room, crossing_walls
from racing_common.track import Gate, Track

FORMAT = 2  # the newest; a track without its keys is written as format 1
MAX_GATES = 500
MAX_CORNERS = 200
MAX_OBSTACLES = 200
_TOLERANCE = 1e-3  # m by which an opening may reach into a surface, for rounding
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
class _Room:
    corners: Tuple[Tuple[float, float], ...] = within(-_REACH, _REACH)
    ceiling: float = within(0.5, 1000)


@dataclass(frozen=True)
class _Obstacle:
    position: Tuple[float, float] = within(-_REACH, _REACH)
    radius: float = within(0.001, 100)
    height: float = within(0.01, 1000)


@dataclass(frozen=True)
class _File:
    start: _Start
    gates: Tuple[_Entry, ...]
    gate_size: Tuple[float, float] = within(0.01, 50)
    frame_width: float = within(0.001, 5, default=0.15)
    name: Optional[str] = None
    closed: bool = True
    map_sigma: Optional[float] = within(0.001, 10, default=None)
    room: Optional[_Room] = None
    obstacles: Tuple[_Obstacle, ...] = ()


def load_track(path: Path, vehicle_radius: float = 0.0) -> Track:
    """Reads a track, in YAML or a spreadsheet, that a vehicle of the given radius can fly."""
    document = read_table(path) if is_table(path) else read_document(path)
    track = parse_track(upright_gates(document), vehicle_radius)
    question_units(track, str(path))
    return track


def parse_track(document: Node, vehicle_radius: float = 0.0) -> Track:
    """The track that a document describes."""
    file = build(_File, document.without_format(FORMAT))
    nodes = document.mapping()
    if not 1 <= len(file.gates) <= MAX_GATES:
        raise nodes["gates"].error(f"needs 1 to {MAX_GATES} gates, not {len(file.gates)}")
    if file.start.position[2] < 0:
        raise nodes["start"].error("the start is under the floor, which is at z = 0")
    if len(file.obstacles) > MAX_OBSTACLES:
        raise nodes["obstacles"].error(
            f"the limit is {MAX_OBSTACLES} obstacles, not {len(file.obstacles)}"
        )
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
        map_sigma=file.map_sigma,
        room=_room(file.room, nodes["room"].mapping()["corners"]) if file.room else None,
        obstacles=tuple(Obstacle(np.array(o.position), o.radius, o.height) for o in file.obstacles),
    )
    for gate, frame, node in zip(gates, track.frame_of, nodes["gates"].sequence()):
        _check_gate(gate, track.frames[frame], vehicle_radius, node)
    _check_fit(track, vehicle_radius, nodes)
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
    additions = _format_2_keys(track)
    content = {
        "format": 2 if additions else 1,
        "name": track.name,
        "closed": track.closed,
        "start": _pose(track.start_position, track.start_yaw),
        "gate_size": _rounded(track.gate_size),
        "frame_width": _rounded(frame_width),
        **additions,
        "gates": entries,
    }
    return yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True)


def save_track(track: Track, path: Path) -> None:
    """Writes a track file atomically."""
    write_text(path, dump_track(track))


def _check_gate(gate: Gate, frame: Gate, vehicle_radius: float, node: Node) -> None:
    if gate.position[2] < gate.size[1] / 2 - _TOLERANCE:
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


def _room(room: _Room, node: Node) -> Room:
    corners = np.array(room.corners).reshape(-1, 2)
    # A corner may be repeated, as drawing programs repeat the first to close an outline.
    kept = np.flatnonzero((corners != np.roll(corners, -1, axis=0)).any(axis=1))
    if not 3 <= len(kept) <= MAX_CORNERS:
        raise node.error(f"needs 3 to {MAX_CORNERS} different corners, not {len(kept)}")
    crossing = crossing_walls(corners[kept])
    if crossing is not None:
        first, second = kept[list(crossing)] + 1
        raise node.error(
            f"the walls that begin at corners {first} and {second} cross or overlap; "
            "list the corners in order round the room"
        )
    return Room(corners[kept], room.ceiling)


def _check_fit(track: Track, vehicle_radius: float, nodes: dict[str, Node]) -> None:
    """Refuses a track whose start, openings or via points are not in free space."""
    if track.room is None and not track.obstacles:
        return
    for index, obstacle in enumerate(track.obstacles):
        if track.room and track.room.wall_distance(obstacle.position) < -obstacle.radius:
            raise nodes["obstacles"].sequence()[index].error("it stands outside the room")
    _check_free(track, track.start_position[None], vehicle_radius, "the start", nodes["start"])
    for gate, node in zip(track.gates, nodes["gates"].sequence()):
        _check_free(track, gate.opening(), -_TOLERANCE, "part of the opening", node)
        _check_free(track, gate.position[None], vehicle_radius, "the opening's centre", node)
        if len(gate.via):
            _check_free(track, gate.via, vehicle_radius, "a 'via' point", node)


def _check_free(track: Track, points: Array, margin: float, what: str, node: Node) -> None:
    distances = track.free_distance(points)
    if distances.min() >= margin:
        return
    point = points[distances.argmin()]
    surfaces = [
        (float(obstacle.distance(point)), f"obstacle {number}", f"inside obstacle {number}")
        for number, obstacle in enumerate(track.obstacles, start=1)
    ]
    if track.room is not None:
        surfaces.append((float(track.room.wall_distance(point)), "a wall", "outside the room"))
        surfaces.append((track.room.ceiling - point[2], "the ceiling", "above the ceiling"))
    distance, surface, beyond = min(surfaces)
    if distance < 0:
        raise node.error(f"{what} is {-distance:.3g} m {beyond}")
    raise node.error(
        f"{what} is {distance:.3g} m from {surface}, and the vehicle's radius is {margin:g} m"
    )


def _format_2_keys(track: Track) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if track.map_sigma is not None:
        keys["map_sigma"] = _rounded(track.map_sigma)
    if track.room is not None:
        keys["room"] = {key: _rounded(getattr(track.room, key)) for key in ("corners", "ceiling")}
    if track.obstacles:
        keys["obstacles"] = [
            {key: _rounded(getattr(obstacle, key)) for key in ("position", "radius", "height")}
            for obstacle in track.obstacles
        ]
    return keys


def _name_of(source: str) -> str:
    """The file's stem, with unprintable characters replaced so that the name can be saved."""
    stem = Path(source).stem[:MAX_NAME].replace("\N{REPLACEMENT CHARACTER}", "_")
    return "".join(letter if letter.isprintable() else "_" for letter in stem)


def _pose(position: Any, yaw: float) -> dict[str, Any]:
    return {"position": _rounded(position), "yaw_deg": _rounded(math.degrees(yaw))}


def _rounded(values: Any) -> Any:
    return (np.round(values, 4) + 0.0).tolist()
