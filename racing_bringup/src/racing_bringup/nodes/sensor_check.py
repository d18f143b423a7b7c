"""The part of ``race check`` that listens to the sensors under a running master."""

from __future__ import annotations

import socket
import time
from pathlib import Path
from typing import Any, Iterator, Mapping

import rosgraph
import rospy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu

from racing_bringup.checks.sensors import judge_gravity, judge_timing
from racing_common.errors import InputError
from racing_common.messages import conversions
from racing_common.messages.camera_input import CameraInput
from racing_common.messages.poses import PoseReader
from racing_common.mission import Mission
from racing_common.ros import node
from racing_common.ros.poses import POSE_CLASSES, subscribe_poses
from racing_onboard.findings import Finding, Grade

_MASTER_TIMEOUT = 2.0  # s
_LISTENING_TIME = 3.0  # s
_TYPES = {  # best first
    "odometry": tuple(POSE_CLASSES),
    "imu": (Imu._type,),
    "image": (Image._type, CompressedImage._type),
    "camera_info": (CameraInfo._type,),
}
_CLASSES = {kind._type: kind for kind in (Imu, Image, CompressedImage, CameraInfo)}
_OWN_TOPICS = "/body_imu", "/tf_static"  # which no driver of a sensor publishes


class _Tap:
    """What arrives on one topic."""

    def __init__(self, topic: str, type_name: str, body_frame: str) -> None:
        self.topic, self.fault = topic, ""
        self.messages: list[Any] = []  # of images, only the last
        self.times: list[tuple[float, float]] = []  # of arrival, and stamped
        self._reader = PoseReader(body_frame)
        if type_name in POSE_CLASSES:
            subscribe_poses(topic, self._on_pose, queue=100)
        else:
            node.subscribe(topic, _CLASSES[type_name], self._on_message, queue=100)

    def _on_message(self, message: Any) -> None:
        self.messages = [*self.messages, message] if isinstance(message, Imu) else [message]
        self.times.append((rospy.get_time(), message.header.stamp.to_sec()))

    def _on_pose(self, message: Any) -> None:
        try:
            pose = self._reader.pose(message)
        except InputError as error:
            self.fault = str(error)
        else:
            self.times += [] if pose is None else [(rospy.get_time(), pose.stamp)]


def check_sensors(
    mission: Mission, named: Mapping[str, str | None], calibration: Path | None, body_frame: str
) -> Iterator[Finding]:
    """Checks the topic that is named for each sensor, or else all that have its type."""
    published = _published_topics()
    if published is None:
        yield Finding("sensors", f"not checked: no ROS master at {rosgraph.get_master_uri()}")
        return
    rospy.init_node("check", anonymous=True, disable_signals=True, disable_rosout=True)
    needs_odometry = not mission.is_on_gates
    sensors = [name for name in _TYPES if needs_odometry or name != "odometry"]
    taps = {name: _taps(_TYPES[name], named[name], published, body_frame) for name in sensors}
    time.sleep(_LISTENING_TIME)
    rospy.signal_shutdown("heard enough")
    infos = taps.pop("camera_info")
    for name, heard in taps.items():
        if not heard:
            text = f"nothing publishes {named[name] or _TYPES[name][0]}: start its driver"
            yield Finding(name, text, Grade.FAILED)
        for tap in heard:
            failure = Finding(name, f"{tap.topic}: {tap.fault}", Grade.FAILED)
            yield failure if tap.fault else judge_timing(name, tap.topic, tap.times)
    hardware = mission.vehicle.hardware
    for tap in taps["imu"]:
        if hardware is not None and tap.messages:
            yield judge_gravity(tap.topic, [*map(conversions.imu_from, tap.messages)], hardware)
    for tap in taps["image"]:
        if tap.messages:
            yield from _judge_lens(mission, tap, infos, calibration)


def _published_topics() -> dict[str, str] | None:
    socket.setdefaulttimeout(_MASTER_TIMEOUT)
    try:
        return dict(rosgraph.Master("/check").getPublishedTopics(""))
    except (OSError, ValueError, rosgraph.MasterException):
        return None
    finally:
        socket.setdefaulttimeout(None)


def _taps(
    types: tuple[str, ...], named: str | None, published: Mapping[str, str], body_frame: str
) -> list[_Tap]:
    for type_name in types:
        topics = [
            topic
            for topic, its_type in sorted(published.items())
            if its_type == type_name
            and (topic == named if named else not topic.endswith(_OWN_TOPICS))
        ]
        if topics:
            return [_Tap(topic, type_name, body_frame) for topic in topics]
    return []


def _judge_lens(
    mission: Mission, images: _Tap, infos: list[_Tap], calibration: Path | None
) -> Iterator[Finding]:
    beside = [tap for tap in infos if images.topic.startswith(tap.topic.rpartition("/")[0] + "/")]
    info = next((tap.messages[-1] for tap in beside or infos if tap.messages), None)
    try:
        camera = CameraInput(images.topic, calibration)
        if info is not None:
            camera.add_info(info)
        lens = camera.frame(images.messages[-1], images.times[-1][0]).camera
    except InputError as error:
        yield Finding("calibration", f"{images.topic}: {error}", Grade.FAILED)
        return
    yield Finding("calibration", f"{lens.model}, {lens.width}x{lens.height}, fits")
    mount = camera.file.mount_disagreement(mission.vehicle) if camera.file else None
    for warning in filter(None, [*camera.warnings, mount]):
        yield Finding("calibration", warning, Grade.WARNING)
