"""What a replay feeds the stack: a bag, and the user's changes to what it recorded."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Any, Callable, Iterator, NamedTuple, Sequence

import numpy as np

from racing_common.anchor import Anchor, start_pose
from racing_common.catalogue import find_track
from racing_common.errors import InputError
from racing_common.formats.document import Node
from racing_common.formats.schema import build
from racing_common.formats.track_file import load_track
from racing_common.geometry import norm
from racing_common.messages import conversions
from racing_common.mission import Mission, load_settings, load_vehicle
from racing_common.poses.motion import turn_between
from racing_common.signals import Frame, GateMeasurements, Imu, State
from racing_replay.bags import topics
from racing_replay.bags.imu import RecordedImu
from racing_replay.bags.recording import ODOMETRY_WANTED, Recording
from racing_replay.bags.topics import TopicNames
from racing_replay.demonstrations import checked_start_height

_PLACEHOLDER = "hall"  # the track of a log that is read for its motion alone
_STILL_DISTANCE, _STILL_ANGLE, _STILL_TIME = 0.05, 0.03, 0.5  # m, rad, s


class Truth(NamedTuple):
    """Where a simulated vehicle really was. It is for the report alone."""

    state: State


_RECORDED: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "racing_msgs/GateMeasurements": ("gate_measurements", conversions.measurements_from),
    "racing_msgs/GateMap": ("gate_map", conversions.gate_map_from),
    "racing_msgs/ControllerStatus": ("controller_status", conversions.status_from),
    "mav_msgs/RateThrust": ("command/rate_thrust", conversions.command_from),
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
    start_height: float | None = None  # m above the floor, of a stranger's first pose
    odometry_source: str | None = None  # external or gates
    needs_images: bool = True  # false takes a log of motion alone, with no camera and no track


class Source:
    """A recording with the mission to replay it under."""

    def __init__(self, paths: Path | Sequence[Path], names: TopicNames, changes: Changes) -> None:
        self._start_height = checked_start_height(changes.start_height)
        self.recording = recording = Recording(
            paths, names, False, changes.camera, self._start_height, needs_poses=False
        )
        self.has_track = bool(changes.track or recording.mission)  # or else it is a placeholder
        self.has_odometry = recording.odometry_topic is not None
        self.mission = mission = _mission(recording, changes)
        self._imu = RecordedImu(recording, names.imu, mission.vehicle.hardware)
        if not self.has_odometry and not (mission.is_on_gates and self._imu.topics):
            raise topics.lacking(recording.bag, _wanted_for_odometry(mission, self._imu))
        if changes.needs_images and mission.settings.race.vision and not recording.image_topic:
            raise topics.lacking(recording.bag, "camera (name it with --image-topic)")
        is_strangers = recording.mission is None and self.has_odometry
        self._needs_anchor = is_strangers and not changes.keep_origin
        self._recorded = {
            name: topics.find_ours(self.recording.bag, name, kind)
            for kind, (name, _) in _RECORDED.items()
        }

    @property
    def assumes_start_on_floor(self) -> bool:
        """Whether the first pose is put on the floor without the user having said so."""
        return self._needs_anchor and self._start_height is None

    def count(self, name: str) -> int:
        """How many messages one of the stack's own topics has."""
        topic = self._recorded[name]
        return self.recording.bag.counts[topic] if topic else 0

    def events(self) -> Iterator[tuple[float, Any]]:
        """Each `State`, `Frame`, `Imu`, `Truth` and recorded signal, with its time of reception.

        A stranger's odometry is moved so that it begins at the track's start, as on the drone.
        """
        recording = self.recording
        anchor = self._anchor() if self._needs_anchor else None
        shift = recording.camera.time_shift - recording.recorded_time_shift
        also = [*self._recorded.values(), *self._imu.topics]
        for time, topic, event in self._imu.convert(recording.timed_sensors(also, as_flown=True)):
            if isinstance(event, State):
                event = anchor.state(event) if anchor else event
            elif not isinstance(event, (Frame, Imu)):
                try:
                    event = _RECORDED[topic.type][1](event)
                except ValueError:  # damaged, or a phase of a later release
                    continue
                if isinstance(event, GateMeasurements):  # so that it still matches its image
                    event = replace(event, stamp=event.stamp + shift)
            yield time, event

    def _anchor(self) -> Anchor:
        """Puts the start on the track's. Its heading is averaged while the vehicle is still, since
        half a degree of noise would move a gate 20 m away by 17 cm."""
        states = (item for item in self.recording.sensors() if isinstance(item, State))
        first = next(states)
        still = [first, *takewhile(lambda state: _is_still(first, state), states)]
        forward = np.mean([state.rotation[:, 0] for state in still], axis=0)
        rest = start_pose(self.mission.track)
        rest[2] += max(self._start_height or 0.0, self.mission.vehicle.ground_clearance)
        return Anchor.between(np.append(first.position, np.arctan2(forward[1], forward[0])), rest)


def _wanted_for_odometry(mission: Mission, imu: RecordedImu) -> str:
    if mission.is_on_gates:
        return "IMU that can be used (name it with --imu-topic)"
    return ODOMETRY_WANTED + ("; --odometry-source gates does without" if imu.topics else "")


def _is_still(first: State, state: State) -> bool:
    turned = norm(turn_between(first.orientation, state.orientation))
    is_near = norm(state.position - first.position) < _STILL_DISTANCE and turned < _STILL_ANGLE
    return is_near and state.stamp < first.stamp + _STILL_TIME


def _mission(recording: Recording, changes: Changes) -> Mission:
    recorded = recording.mission
    vehicle = recording.vehicle(changes.vehicle) or load_vehicle()
    if changes.track:
        track = load_track(find_track(changes.track), vehicle.radius)
    elif recorded:
        track = recorded.track
    elif not changes.needs_images:
        track = load_track(find_track(_PLACEHOLDER))
    else:
        raise InputError(
            f"{recording.bag.name}: the bag holds no mission, so name its map with --track; "
            "'race map' can make one from the bag"
        )
    settings = load_settings(changes.settings, recorded.settings if recorded else None)
    if changes.odometry_source:
        choice = Node(changes.odometry_source, "option", 0, "odometry_source")
        race = build(
            type(settings.race), replace(choice, value={choice.key: choice}), settings.race
        )
        settings = replace(settings, race=race)
    return Mission(track, vehicle, settings)
