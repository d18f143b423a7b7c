"""What a replay feeds the stack: a bag, and the user's changes to what it recorded."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, Callable, Iterator, NamedTuple, Sequence

import numpy as np

from racing_common.anchor import Anchor, start_pose
from racing_common.camera import Mount
from racing_common.catalogue import find_track
from racing_common.errors import InputError
from racing_common.formats.document import Node
from racing_common.formats.schema import build
from racing_common.formats.track_file import load_track
from racing_common.geometry import GRAVITY, norm
from racing_common.hardware import Axes
from racing_common.inertial.sensor_frame import SensorFrame
from racing_common.mission import Mission, load_settings, load_vehicle
from racing_common.poses.motion import turn_between
from racing_common.ros import conversions
from racing_common.ros.camera_input import Frame
from racing_common.sensor_clock import SensorClock
from racing_common.signals import GateMeasurements, State
from racing_replay.bags import topics
from racing_replay.bags.recording import Recording
from racing_replay.bags.topics import TopicNames
from racing_replay.demonstrations import checked_start_height

_IMU_SAMPLES = 50  # whose mean shows which way an unknown IMU is up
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


class Source:
    """A recording with the mission to replay it under."""

    def __init__(self, paths: Path | Sequence[Path], names: TopicNames, changes: Changes) -> None:
        self._start_height = checked_start_height(changes.start_height)
        self.recording = Recording(paths, names, False, changes.camera, self._start_height)
        self.mission = _mission(self.recording, changes)
        if self.mission.settings.race.vision and self.recording.image_topic is None:
            raise topics.lacking(self.recording.bag, "camera (name it with --image-topic)")
        self._needs_anchor = self.recording.mission is None and not changes.keep_origin
        self._imu_topic = topics.find_imu(self.recording.bag, names.imu)
        self._imu_placement = self._find_imu_placement()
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
        imu_clock, recording = SensorClock(), self.recording
        anchor = self._anchor() if self._needs_anchor else None
        shift = recording.camera.time_shift - recording.recorded_time_shift
        imu_frame = SensorFrame(*self._imu_placement) if self._imu_placement else None
        also = [*self._recorded.values(), self._imu_topic if imu_frame else None]
        for time, event in recording.timed_sensors(also, as_flown=True):
            if isinstance(event, State):
                event = anchor.state(event) if anchor else event
            elif isinstance(event, Frame):
                pass
            elif event._type in _RECORDED:
                try:
                    event = _RECORDED[event._type][1](event)
                except ValueError:  # damaged, or a phase of a later release
                    continue
                if isinstance(event, GateMeasurements):  # so that it still matches its image
                    event = replace(event, stamp=event.stamp + shift)
            elif imu_frame:
                raw = conversions.imu_from(event)
                event = imu_frame.imu_to_body(replace(raw, stamp=imu_clock.stamp(raw.stamp, time)))
            yield time, event

    def _find_imu_placement(self) -> tuple[Axes, Mount] | None:
        """The IMU's axes and mount; None if there is no IMU to trust."""
        topic, recording, hardware = self._imu_topic, self.recording, self.mission.vehicle.hardware
        if topic is None:
            return None
        is_ours = topic.name == topics.beside_mission(recording.bag, "imu")
        if is_ours and recording.world is not None:  # a simulator's
            return Axes.FORWARD_LEFT_UP, Mount()
        if hardware is not None:
            return hardware.imu_axes, hardware.imu_mount
        first = islice(recording.messages.read([topic]), _IMU_SAMPLES)
        upward = [message.linear_acceleration.z for _, _, message in first]
        if upward and abs(np.mean(upward)) > GRAVITY / 2:
            return Axes.FORWARD_LEFT_UP if np.mean(upward) > 0 else Axes.FORWARD_RIGHT_DOWN, Mount()
        recording.note(f"{topic.name} is not used: its z is not vertical, or it is not in m/s²")
        return None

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
