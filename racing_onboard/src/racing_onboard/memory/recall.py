"""Finds what a memory knows of a mission, and gives the mission that knowledge.

No stage knows of the memory. It only improves the files that they start from, and they go on
correcting those in flight, as they would any others.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Iterator

import numpy as np

from racing_common.anchor import frame_poses, start_pose
from racing_common.geometry import Array
from racing_common.mission import Mission
from racing_common.track import Track
from racing_common.vehicle import Uncalibrated, Vehicle
from racing_onboard.memory.file import (
    CameraRecord,
    GateRecord,
    Memory,
    Place,
    TrackRecord,
    VehicleRecord,
)

_LEAST_SIGMA = 0.3  # m, since the drone is never put down twice in the same spot


def place(pose: Array) -> Place:
    """A pose (x, y, z, yaw), as the file has it."""
    x, y, z, yaw = (round(value, 3) + 0.0 for value in (*pose[:3].tolist(), math.degrees(pose[3])))
    return x, y, z, yaw


class Recall:
    """The records of a memory that hold for a mission, as its files describe it."""

    def __init__(self, memory: Memory, mission: Mission) -> None:
        self.memory, self._mission = memory, mission
        track, vehicle = mission.track, mission.vehicle
        self.mapped = [place(pose) for pose in frame_poses(track)]
        self.track: TrackRecord | None = None
        self.gates: dict[Place, GateRecord] = {}
        for record in (each for each in memory.tracks if each.start == place(start_pose(track))):
            gates = {gate.mapped: gate for gate in record.gates if gate.mapped in self.mapped}
            if len(gates) > len(self.gates) or (self.track is None and record.name == track.name):
                self.track, self.gates = record, gates
        self.vehicle = next((each for each in memory.vehicles if _describes(each, vehicle)), None)

    @property
    def camera(self) -> CameraRecord | None:
        """Unless the vehicle file's mount has been changed since."""
        camera = self.vehicle.camera if self.vehicle else None
        return camera if camera and camera.described == self._mission.vehicle.camera.mount else None

    @property
    def leg_efforts(self) -> tuple[float, ...]:
        """Empty unless this vehicle has flown this track."""
        track, mission = self.track, self._mission
        if track is None or self.vehicle is None or track.vehicle != mission.vehicle.name:
            return ()
        return track.leg_efforts if len(track.leg_efforts) == len(mission.track.gates) else ()

    def mission(self) -> Mission:
        """The mission to fly."""
        mission = self._mission
        racing = mission.settings.racing
        racing = replace(racing, leg_efforts=self.leg_efforts or racing.leg_efforts)
        if self.vehicle is not None:
            racing = replace(racing, first_thrust_share=self.vehicle.thrust_share)
        return Mission(self._track(), self._vehicle(), replace(mission.settings, racing=racing))

    def notes(self) -> Iterator[str]:
        """What the memory holds that does not apply."""
        track, vehicle = self._mission.track, self._mission.vehicle
        if self.memory.tracks and self.track is None:
            names = ", ".join(each.name for each in self.memory.tracks)
            yield f"it has no map of '{track.name}', only of {names}"
        elif self.track is not None and len(self.gates) < len(self.mapped):
            yield (
                f"it knows {len(self.gates)} of the {len(self.mapped)} gates of '{track.name}', "
                "so the first lap is flown as on the track file alone"
            )
        if self.memory.vehicles and self.vehicle is None:
            yield f"it has no model of '{vehicle.name}' with this mass and thrust"
        elif self.vehicle is not None and self.vehicle.camera and self.camera is None:
            yield "its camera calibration is of another mount, and is not used"

    def _track(self) -> Track:
        track = self._mission.track
        if not self.gates:
            return track
        places = np.array([self.gates[it].found if it in self.gates else it for it in self.mapped])
        track = track.with_frames(np.column_stack([places[:, :3], np.radians(places[:, 3])]))
        if len(self.gates) < len(self.mapped):
            return track
        seen = [
            self.gates[it] for it, frame in zip(self.mapped, track.frames) if frame.is_detectable
        ]
        variance = max((gate.covariance[i][i] for gate in seen for i in range(3)), default=math.inf)
        sigma = max(math.sqrt(max(variance, 0.0)), _LEAST_SIGMA)
        is_all_seen = len(seen) == len(
            self.mapped
        )  # or else the file's sigma must hold for the rest
        stated = track.map_sigma or self._mission.settings.mapping.prior_sigma[0]
        return (
            replace(track, map_sigma=round(sigma, 3)) if is_all_seen and sigma < stated else track
        )

    def _vehicle(self) -> Vehicle:
        vehicle, learnt, camera = self._mission.vehicle, self.vehicle, self.camera
        if learnt is None:
            return vehicle
        described = vehicle.uncalibrated or Uncalibrated(
            vehicle.camera.mount, vehicle.drag, vehicle.rate_time_constants, vehicle.command_delay
        )
        if camera is not None:
            timing: dict[str, Any] = {
                "time_offset": camera.time_offset,
                "readout_time": camera.readout_time,
            }
            vehicle = replace(vehicle, camera=replace(vehicle.camera, mount=camera.mount, **timing))
        model: dict[str, Any] = {
            "air": learnt.air,
            "drag": learnt.drag,
            "command_delay": learnt.command_delay,
        }
        return replace(vehicle, uncalibrated=described, **model)


def _describes(record: VehicleRecord, vehicle: Vehicle) -> bool:
    stated = record.mass, record.max_thrust
    return record.name == vehicle.name and np.allclose(
        stated, (vehicle.mass, vehicle.max_thrust), 1e-3
    )
