"""The memory file. It holds a record for each track and each vehicle that has used it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Optional, Tuple

import yaml

from racing_common.camera import Mount
from racing_common.errors import InputError
from racing_common.formats.atomic import write_text
from racing_common.formats.document import parse_document, read_text
from racing_common.formats.schema import above, build, to_plain, within
from racing_common.vehicle import Air

FORMAT = 1
_FIRST_LINE = "# drone_racing memory: what earlier heats have learnt. Delete this file to forget."
_LAST_LINE = "# end of the memory"
_KEPT = "it was left as it is; move it away, or name another"

Place = Tuple[float, float, float, float]  # x, y, z in m, and yaw in degrees


@dataclass(frozen=True)
class GateRecord:
    """One physical gate."""

    mapped: Place  # where the track file has it
    found: Place
    covariance: Tuple[Tuple[float, float, float, float], ...]  # 4 x 4, in m and rad


@dataclass(frozen=True)
class TrackRecord:
    """A track, and how well one vehicle has flown it."""

    name: str
    start: Place
    gates: Tuple[GateRecord, ...]  # those that have been passed
    vehicle: str
    leg_efforts: Tuple[float, ...] = within(0.25, 1)
    heats: int = within(0, 10**6)


@dataclass(frozen=True)
class CameraRecord:
    """The camera's calibration."""

    described: Mount  # in the vehicle file
    mount: Mount
    time_offset: float = within(-0.5, 0.5)  # s
    readout_time: float = within(0, 0.05)  # s


@dataclass(frozen=True)
class VehicleRecord:
    """The aircraft's model. It holds for a vehicle file with this name, mass and thrust."""

    name: str
    air: Air
    mass: float = above(0)  # kg
    max_thrust: float = above(0)  # N
    drag: float = within(0, 2)  # 1/s
    command_delay: float = within(0, 0.2)  # s
    thrust_share: float = within(0.3, 1)  # of full thrust, that flight has justified
    camera: Optional[CameraRecord] = None


@dataclass(frozen=True)
class Memory:
    """The newest record of each kind comes first."""

    tracks: Tuple[TrackRecord, ...] = ()
    vehicles: Tuple[VehicleRecord, ...] = ()


def read_memory(path: Path) -> Memory:
    """An empty memory if there is no such file."""
    if not path.exists():
        return Memory()
    text = read_text(path)
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if lines and not _FIRST_LINE.startswith(lines[0]):
        raise InputError(f"{path}, line 1: this is not a memory file; {_KEPT}")
    if _LAST_LINE not in lines:
        raise InputError(f"{path}: the memory is cut short after line {len(lines)}; {_KEPT}")
    document = parse_document(text, str(path))
    memory = build(Memory, document.without_format(FORMAT))
    if any(len(gate.covariance) != 4 for track in memory.tracks for gate in track.gates):
        raise InputError(f"{path}: a gate's covariance does not have 4 rows; {_KEPT}")
    return memory


def write_memory(memory: Memory, path: Path) -> None:
    """Atomically, and only if it can be read back."""
    content = {"format": FORMAT, **to_plain(memory)}
    body = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True)
    build(Memory, parse_document(body, f"the new {path}").without_format(FORMAT))
    write_text(path, f"{_FIRST_LINE}\n{body}{_LAST_LINE}\n")
