"""One entry of a track file, a gate, a hoop or a flag: reading, checking and writing."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass
from typing import Any, Optional, Tuple

import numpy as np

from racing_common.formats.document import Node
from racing_common.formats.schema import build, within
from racing_common.geometry import Array
from racing_common.track import Gate, Shape, Side

REACH = 10_000.0  # m from the origin
TOLERANCE = 1e-3  # m by which an opening may reach into a surface, for rounding
_SAME_TURN = math.radians(5)


class _Outline(enum.Enum):
    RECTANGLE = "rectangle"
    ROUND = "round"


class _Side(enum.Enum):
    LEFT = "left"
    RIGHT = "right"


@dataclass(frozen=True)
class _Gate:
    yaw_deg: float
    position: Tuple[float, float, float] = within(-REACH, REACH)
    pitch_deg: Optional[float] = within(-90, 90, default=None)
    roll_deg: Optional[float] = within(-360, 360, default=None)
    shape: Optional[_Outline] = None
    size: Optional[Tuple[float, float]] = within(0.01, 50, default=None)
    frame_width: Optional[float] = within(0.001, 5, default=None)
    via: Tuple[Tuple[float, float, float], ...] = within(-REACH, REACH, default=())


@dataclass(frozen=True)
class _Flag:
    yaw_deg: float
    side: _Side
    flag: Tuple[float, float] = within(-REACH, REACH)
    height: float = within(0.1, 100)
    via: Tuple[Tuple[float, float, float], ...] = within(-REACH, REACH, default=())


def parse_entry(node: Node, size: tuple[float, float], frame_width: float) -> Gate:
    """The entry that ``node`` describes, on a track with these defaults."""
    keys = node.mapping()
    if "flag" in keys and "position" in keys:
        raise node.error("it has both 'flag' and 'position'; a flag's place is 'flag: [x, y]'")
    if "side" in keys and "position" in keys:
        raise keys["side"].error("only a flag has a side; its place is 'flag: [x, y]'")
    if "flag" in keys or "side" in keys:
        flag = build(_Flag, node)
        yaw, side = math.radians(flag.yaw_deg), Side[flag.side.name]
        return Gate.flag(np.array(flag.flag), flag.height, yaw, side, _points(flag.via))
    gate = build(_Gate, node)
    width, height = gate.size or size
    is_round = gate.shape is _Outline.ROUND
    return Gate(
        position=np.array(gate.position),
        yaw=math.radians(gate.yaw_deg),
        size=(width, width if is_round else height),
        frame_width=gate.frame_width or frame_width,
        via=_points(gate.via),
        pitch=math.radians(gate.pitch_deg or 0.0),
        roll=math.radians(gate.roll_deg or 0.0),
        shape=Shape.ROUND if is_round else Shape.RECTANGLE,
    )


def check_entry(gate: Gate, frame: Gate, vehicle_radius: float, node: Node) -> None:
    """Refuses an entry that can't stand as written. ``frame`` is the first entry at its place."""
    if gate.position[2] < gate.half_height() - TOLERANCE:
        raise node.error(
            f"the opening reaches under the floor: its centre is at z = {gate.position[2]:g} m "
            f"and it is {2 * gate.half_height():g} m high"
        )
    if not gate.is_flag and min(gate.size) <= 2 * vehicle_radius:
        raise node.error(
            f"an opening of {gate.size[0]:g} by {gate.size[1]:g} m is too small for a vehicle "
            f"{2 * vehicle_radius:g} m across"
        )
    if (gate.via[:, 2] <= 0).any():
        raise node.error("a 'via' point is on or under the floor")
    if not _is_same_frame(gate, frame):
        raise node.error(
            "an earlier gate stands at the same position, so this is that gate flown again: "
            "it needs the same size and shape, and the same or the opposite yaw, pitch and roll"
        )


def dump_entry(gate: Gate, size: tuple[float, float], frame_width: float) -> dict[str, Any]:
    """The inverse of `parse_entry`."""
    if gate.is_flag:
        entry = {"flag": rounded(gate.position[:2]), "height": rounded(gate.size[1])}
        entry.update(yaw_deg=rounded(math.degrees(gate.yaw)), side=gate.side.name.lower())
    else:
        entry = dump_pose(gate.position, gate.yaw)
        for key, angle in (("pitch_deg", gate.pitch), ("roll_deg", gate.roll)):
            if angle:
                entry[key] = rounded(math.degrees(angle))
        if gate.shape is Shape.ROUND:
            entry["shape"] = _Outline.ROUND.value
        if gate.size != size:
            entry["size"] = rounded(gate.size)
        if gate.frame_width != frame_width:
            entry["frame_width"] = rounded(gate.frame_width)
    if len(gate.via):
        entry["via"] = rounded(gate.via)
    return entry


def dump_pose(position: Array, yaw: float) -> dict[str, Any]:
    """The keys that place a gate or the start."""
    return {"position": rounded(position), "yaw_deg": rounded(math.degrees(yaw))}


def rounded(values: Any) -> Any:
    """Plain numbers, to four places."""
    return (np.round(values, 4) + 0.0).tolist()


def _points(via: tuple[tuple[float, float, float], ...]) -> Array:
    return np.array(via).reshape(-1, 3)


def _is_same_frame(gate: Gate, frame: Gate) -> bool:
    if (gate.shape, gate.size, gate.frame_width) != (frame.shape, frame.size, frame.frame_width):
        return False
    if gate.is_flag:  # a pole may be passed in any direction
        return True
    aligned = np.abs(frame.rotation.T @ gate.rotation) >= math.cos(_SAME_TURN) - 1e-9
    is_square = gate.size[0] == gate.size[1]
    has_same_edges = gate.shape is Shape.ROUND or aligned[1, 1] or (is_square and aligned[1, 2])
    return bool(aligned[0, 0] and has_same_edges)
