"""Track files: reading, checking and writing."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Optional, Tuple

import numpy as np
import yaml

from racing_common.arguments import as_number, as_path, wrong
from racing_common.formats.atomic import write_text
from racing_common.formats.document import MAX_NAME, Node, read_document
from racing_common.formats.schema import build, within
from racing_common.formats.track_checks import question_units, without_survey_tilts
from racing_common.formats.track_entries import (
    REACH,
    TOLERANCE,
    check_entry,
    dump_entry,
    dump_pose,
    parse_entry,
    rounded,
)
from racing_common.formats.track_table import is_table, read_table
from racing_common.geometry import Array
from racing_common.room import Obstacle, Room, crossing_walls
from racing_common.track import Shape, Track

FORMAT = 3  # the newest; a track is written in the oldest that can hold it
MAX_GATES = 500
MAX_CORNERS = 200
MAX_OBSTACLES = 200


@dataclass(frozen=True)
class _Start:
    position: Tuple[float, float, float] = within(-REACH, REACH)
    yaw_deg: float = 0.0


@dataclass(frozen=True)
class _Room:
    corners: Tuple[Tuple[float, float], ...] = within(-REACH, REACH)
    ceiling: float = within(0.5, 1000)


@dataclass(frozen=True)
class _Obstacle:
    position: Tuple[float, float] = within(-REACH, REACH)
    radius: float = within(0.001, 100)
    height: float = within(0.01, 1000)


@dataclass(frozen=True)
class _File:
    start: _Start
    gates: Tuple[str, ...]  # read by `parse_entry`, as their keys depend on their kind
    gate_size: Tuple[float, float] = within(0.01, 50)
    frame_width: float = within(0.001, 5, default=0.15)
    name: Optional[str] = None
    closed: bool = True
    map_sigma: Optional[float] = within(0.001, 10, default=None)
    room: Optional[_Room] = None
    obstacles: Tuple[_Obstacle, ...] = ()


def load_track(path: Path | str, vehicle_radius: float = 0.0) -> Track:
    """Reads a track, in YAML or a spreadsheet, that a vehicle of the given radius can fly."""
    path = as_path(path, "a track's path")
    vehicle_radius = as_number(vehicle_radius, "vehicle_radius", 0.0)
    document = read_table(path) if is_table(path) else read_document(path)
    track = parse_track(without_survey_tilts(document), vehicle_radius)
    question_units(track, str(path))
    return track


def parse_track(document: Node, vehicle_radius: float = 0.0) -> Track:
    """The track that a document describes."""
    nodes = document.without_format(FORMAT).mapping()
    blanked = {k: replace(node, value="") if k == "gates" else node for k, node in nodes.items()}
    file = build(_File, replace(document, value=blanked))
    entries = nodes["gates"].sequence() if nodes["gates"].value else []
    if not 1 <= len(entries) <= MAX_GATES:
        raise nodes["gates"].error(f"needs 1 to {MAX_GATES} gates, not {len(entries)}")
    if file.start.position[2] < 0:
        raise nodes["start"].error("the start is under the floor, which is at z = 0")
    if len(file.obstacles) > MAX_OBSTACLES:
        raise nodes["obstacles"].error(
            f"the limit is {MAX_OBSTACLES} obstacles, not {len(file.obstacles)}"
        )
    gates = tuple(parse_entry(node, file.gate_size, file.frame_width) for node in entries)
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
    for gate, frame, node in zip(gates, track.frame_of, entries):
        check_entry(gate, track.frames[frame], vehicle_radius, node)
    _check_fit(track, vehicle_radius, nodes)
    return track


def dump_track(track: Track) -> str:
    """The text of a track file, to a tenth of a millimetre."""
    widths = [gate.frame_width for gate in track.gates if not gate.is_flag]
    frame_width = widths[0] if widths else _File.frame_width
    is_plain = all(gate.is_upright and gate.shape is Shape.RECTANGLE for gate in track.gates)
    additions = _format_2_keys(track)
    content = {
        "format": 3 if not is_plain else 2 if additions else 1,
        "name": track.name,
        "closed": track.closed,
        "start": dump_pose(track.start_position, track.start_yaw),
        "gate_size": rounded(track.gate_size),
        "frame_width": rounded(frame_width),
        **additions,
        "gates": [dump_entry(gate, track.gate_size, frame_width) for gate in track.gates],
    }
    return yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True)


def save_track(track: Track, path: Path | str) -> None:
    """Writes a track file atomically."""
    if not isinstance(track, Track):
        raise wrong("the track to save", "a Track", track)
    write_text(as_path(path, "a track's path"), dump_track(track))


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
        if gate.is_flag:
            _check_free(track, gate.position[None] * (1, 1, 0), 0.0, "the flag", node)
        else:
            _check_free(track, gate.opening(), -TOLERANCE, "part of the opening", node)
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
        keys["map_sigma"] = rounded(track.map_sigma)
    if track.room is not None:
        keys["room"] = {key: rounded(getattr(track.room, key)) for key in ("corners", "ceiling")}
    if track.obstacles:
        keys["obstacles"] = [
            {key: rounded(getattr(obstacle, key)) for key in ("position", "radius", "height")}
            for obstacle in track.obstacles
        ]
    return keys


def _name_of(source: str) -> str:
    """The file's stem, with unprintable characters replaced so that the name can be saved."""
    stem = Path(source).stem[:MAX_NAME].replace("\N{REPLACEMENT CHARACTER}", "_")
    return "".join(letter if letter.isprintable() else "_" for letter in stem)
