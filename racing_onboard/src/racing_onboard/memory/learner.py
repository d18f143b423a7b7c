"""Listens to a flight, and adds what it has shown to the memory file."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Callable, TypeVar

import numpy as np

from racing_common.anchor import estimated_track, frame_poses, start_pose
from racing_common.errors import InputError
from racing_common.mission import Mission
from racing_common.signals import ControllerStatus, FlightEnvelope, GateMap, Phase
from racing_onboard.memory.file import (
    CameraRecord,
    GateRecord,
    Memory,
    TrackRecord,
    VehicleRecord,
    read_memory,
    write_memory,
)
from racing_onboard.memory.recall import Recall, place

_CARE = 0.7  # the factor on the effort of a leg on which a flight came to grief
_LEAST_EFFORT = 0.4
_JUST_PASSED = 0.5  # s after a pass, within which the leg before it is blamed too
_MISHAPS = "hit something", "stuck", "too far from the path", "the pilot took over"
_MOST_RECORDS = 20  # of each kind; the oldest are forgotten

_T = TypeVar("_T")


@dataclass(frozen=True)
class _Lesson:
    """What a flight knew as it passed its latest gate. What came after may be a crash."""

    gate_map: GateMap
    envelope: FlightEnvelope | None
    calibration: Any  # as on camera_estimate


class Learner:
    """``mission`` is as the user's files describe it, before any `Recall`."""

    topics = "controller_status", "gate_map", "camera_estimate"

    def __init__(self, path: Path, mission: Mission, warn: Callable[[str], None]) -> None:
        self.path, self._mission, self._warn = path, mission, warn
        self._recall = Recall(read_memory(path), mission)
        self._status = ControllerStatus.before_flight()
        self._calibration: Any = None
        self._begin()
        for note in self._recall.notes():
            warn(f"{path}: {note}")

    def add(self, topic: str, value: Any) -> None:
        """Takes what a topic carries. The end of a flight saves, and only warns if that fails."""
        if topic == "camera_estimate":
            self._calibration = value
        elif topic == "gate_map" and self._status.phase is Phase.RACE:
            self._add_gate_map(value)
        elif topic == "controller_status" and self._add_status(value):
            try:
                self.save()
            except InputError as error:
                self._warn(str(error))

    def save(self) -> None:
        """Writes what is known now. A race that is still on counts as one that ended in a crash."""
        if self._has_raced:
            read_memory(self.path)  # whatever has taken its place meanwhile is not overwritten
            write_memory(self._memory(), self.path)

    def _begin(self) -> None:
        self._lesson: _Lesson | None = None
        self._has_raced = self._has_mishap = False
        self._raced_until = 0.0  # s

    def _add_status(self, status: ControllerStatus) -> bool:
        """True if a flight has just ended."""
        last, self._status = self._status, status
        if status.flight != last.flight and self._has_raced:
            self._recall = Recall(self._memory(), self._mission)
            self._begin()
        if status.phase is Phase.RACE:
            self._has_raced, self._raced_until = True, status.stamp
        elif last.phase is Phase.RACE:
            self._has_mishap |= any(words in status.reason for words in _MISHAPS)
        return status.phase is Phase.IDLE and last.phase is not Phase.IDLE

    def _add_gate_map(self, gate_map: GateMap) -> None:
        passed = self._lesson.gate_map.passed if self._lesson else 0
        if gate_map.passed > passed and len(gate_map.poses) == len(self._recall.mapped):
            self._lesson = _Lesson(gate_map, self._status.envelope, self._calibration)

    def _memory(self) -> Memory:
        recall, track, vehicle = self._recall, self._track_record(), self._vehicle_record()
        tracks = [track, *(each for each in recall.memory.tracks if each is not recall.track)]
        vehicles = [
            vehicle,
            *(each for each in recall.memory.vehicles if each is not recall.vehicle),
        ]
        return Memory(tuple(tracks[:_MOST_RECORDS]), tuple(filter(None, vehicles[:_MOST_RECORDS])))

    def _track_record(self) -> TrackRecord:
        track, recall, lesson = self._mission.track, self._recall, self._lesson
        gates, passed = dict(recall.gates), lesson.gate_map.passed if lesson else 0
        efforts = np.array(recall.leg_efforts or np.ones(len(track.gates)))
        if lesson is not None:
            found = frame_poses(estimated_track(track, lesson.gate_map))
            for frame in track.frame_of[:passed]:
                covariance = _rounded(lesson.gate_map.covariances[frame].tolist())
                mapped = recall.mapped[frame]
                gates[mapped] = GateRecord(mapped, place(found[frame]), covariance)
            efforts = np.array(lesson.envelope.efforts) if lesson.envelope else efforts
        for leg in self._failed_legs(passed):
            efforts[leg] *= _CARE
            gates.pop(recall.mapped[track.frame_of[leg]], None)  # it may have been moved
        return TrackRecord(
            track.name,
            place(start_pose(track)),
            tuple(gates[mapped] for mapped in recall.mapped if mapped in gates),
            self._mission.vehicle.name,
            _rounded(np.clip(efforts, _LEAST_EFFORT, 1.0).tolist()),
            1 + (recall.track.heats if recall.track else 0),
        )

    def _failed_legs(self, passed: int) -> set[int]:
        has_failed = self._has_mishap or self._status.phase is Phase.RACE
        if not has_failed or passed >= self._mission.passes:
            return set()
        lesson, count = self._lesson, len(self._mission.track.gates)
        is_at_gate = lesson is not None and self._raced_until - lesson.gate_map.stamp < _JUST_PASSED
        return {passed % count, (passed - is_at_gate) % count}

    def _vehicle_record(self) -> VehicleRecord | None:
        vehicle, lesson = self._mission.vehicle, self._lesson
        if lesson is None or lesson.envelope is None:
            return self._recall.vehicle
        envelope, seen, camera = lesson.envelope, lesson.calibration, self._recall.camera
        if seen is not None and self._mission.settings.race.vision:
            mount = replace(seen.mount, position=vehicle.camera.mount.position)
            camera = CameraRecord(
                vehicle.camera.mount, _bounded(mount), seen.time_offset, seen.readout_time
            )
        record = VehicleRecord(
            vehicle.name,
            _bounded(envelope.air),
            vehicle.mass,
            vehicle.max_thrust,
            envelope.rotor_drag,
            envelope.command_delay,
            envelope.thrust_share,
            camera and _bounded(camera),
        )
        return _bounded(record)


def _rounded(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return tuple(map(_rounded, value))
    return float(f"{value:.4g}")


def _bounded(record: _T) -> _T:
    """With each number rounded, and within the limits that its field has in a file."""
    changes = {}
    for field in fields(record):  # type: ignore[arg-type]
        value, limits = getattr(record, field.name), field.metadata.get("limits")
        if isinstance(value, float) or limits:
            changes[field.name] = _rounded(np.clip(value, *limits).tolist() if limits else value)
    return replace(record, **changes)  # type: ignore[type-var]
