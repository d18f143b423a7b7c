"""What a replay feeds the stack: a bag, and the user's changes to what it recorded."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Iterator, NamedTuple

import numpy as np

from racing_common.anchor import Anchor, start_pose
from racing_common.camera import Camera
from racing_common.catalogue import find_track
from racing_common.errors import InputError
from racing_common.formats.calibration import load_camera
from racing_common.formats.track_file import load_track
from racing_common.geometry import Array, yaw_of
from racing_common.mission import Mission, load_settings, load_vehicle
from racing_common.ros import conversions
from racing_common.signals import Imu, State
from racing_onboard.odometry import reorient_imu
from racing_replay.bags import topics
from racing_replay.bags.recording import Frame, Recording
from racing_replay.bags.topics import TopicNames


class View(NamedTuple):
    """A `Frame` whose lens is known."""

    stamp: float
    image: Array
    camera: Camera


class Truth(NamedTuple):
    """Where a simulated vehicle really was. It is for the report alone."""

    state: State


_RECORDED: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "racing_msgs/GateMeasurements": ("gate_measurements", conversions.measurements_from),
    "racing_msgs/GateMap": ("gate_map", conversions.gate_map_from),
    "racing_msgs/ControllerStatus": ("controller_status", conversions.status_from),
    "mav_msgs/RateThrust": ("command/rate_thrust", conversions.command_from),
    "sensor_msgs/Imu": ("imu", conversions.imu_from),
    "nav_msgs/Odometry": ("ground_truth/odometry", lambda m: Truth(conversions.state_from(m))),
}


@dataclass(frozen=True)
class Changes:
    """Whatever is None is taken from the bag."""

    track: str | None = None  # a file or a shipped name
    vehicle: str | None = None  # likewise
    settings: Path | None = None  # laid over the recorded ones
    camera: Path | None = None  # a calibration
    keep_origin: bool = False  # a stranger's odometry is in the track's frame already


class Source:
    """A recording with the mission to replay it under."""

    def __init__(self, path: Path, names: TopicNames, changes: Changes) -> None:
        calibration = load_camera(changes.camera) if changes.camera else None
        self.recording = Recording(path, names, False, calibration)
        self.mission = _mission(self.recording, changes)
        if self.mission.settings.race.vision and self.recording.image_topic is None:
            raise topics.lacking(self.recording.bag, "camera (name it with --image-topic)")
        self._needs_anchor = self.recording.mission is None and not changes.keep_origin
        self._recorded = {
            name: topics.find_ours(self.recording.bag, name, kind)
            for kind, (name, _) in _RECORDED.items()
        }

    def count(self, name: str) -> int:
        """How many messages one of the stack's own topics has."""
        topic = self._recorded[name]
        return self.recording.bag.counts[topic] if topic else 0

    def events(self) -> Iterator[tuple[float, Any]]:
        """Each `State`, `View`, `Imu`, `Truth` and recorded signal, after its time of reception.

        A stranger's odometry is moved so that it begins at the track's start, as on the drone.
        """
        anchor = None
        for time, event in self.recording.timed_sensors(self._recorded.values()):
            if isinstance(event, State):
                if self._needs_anchor:
                    anchor = anchor or self._anchor_at(event)
                    event = anchor.state(event)
            elif isinstance(event, Frame):
                event = self._view(event)
            else:
                try:
                    event = _RECORDED[event._type][1](event)
                except ValueError:  # damaged, or a phase of a later release
                    continue
                hardware = self.mission.vehicle.hardware
                if isinstance(event, Imu) and hardware and self.recording.world is None:
                    event = reorient_imu(event, hardware.imu_axes)
            yield time, event

    def _view(self, frame: Frame) -> View:
        if frame.camera is None:
            remedy = "give --camera FILE or --camera-info-topic"
            raise topics.lacking(self.recording.bag, f"calibration beside its images ({remedy})")
        return View(frame.stamp, frame.image, frame.camera)

    def _anchor_at(self, first: State) -> Anchor:
        rest = start_pose(self.mission.track)
        rest[2] += self.mission.vehicle.ground_clearance
        return Anchor.between(np.append(first.position, yaw_of(first.orientation)), rest)


def _mission(recording: Recording, changes: Changes) -> Mission:
    recorded = recording.mission
    if changes.vehicle or recorded is None:
        vehicle = load_vehicle(changes.vehicle or "hummingbird")
    else:
        vehicle = recorded.vehicle
    if changes.track:
        track = load_track(find_track(changes.track), vehicle.radius)
    elif recorded:
        track = recorded.track
    else:
        raise InputError(
            f"{recording.bag.path}: the bag holds no mission, so name its map with --track; "
            "'race map' can make one from the bag"
        )
    settings = load_settings(changes.settings, recorded.settings if recorded else None)
    return Mission(track, vehicle, settings)
