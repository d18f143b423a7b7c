"""The part of ``race check`` that listens to the sensors under a running master."""

from __future__ import annotations

import socket
import time
from dataclasses import dataclass
from statistics import median
from typing import Any, Iterator, Mapping

import rosgraph
import rospy
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu

from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.formats.calibration import check_fit
from racing_common.ros import node
from racing_common.ros.camera_info import camera_from
from racing_common.ros.images import image_from
from racing_onboard.preflight.findings import Finding, Grade

_MASTER_TIMEOUT = 2.0  # s
_LISTENING_TIME = 3.0  # s
_MAX_LEAD = 0.02  # s by which stamps may lie in the future


@dataclass(frozen=True)
class _Sensor:
    kinds: tuple[Any, ...]  # its message types, best first
    min_rate: float  # Hz
    max_age: float  # s


_SENSORS = {
    "odometry": _Sensor((Odometry,), 20, 0.15),
    "imu": _Sensor((Imu,), 90, 0.05),
    "image": _Sensor((Image, CompressedImage), 8, 0.3),
}


class _Tap:
    """What arrives on one topic."""

    def __init__(self, topic: str, kind: Any) -> None:
        self.topic = topic
        self.last: Any = None
        self.times: list[tuple[float, float]] = []  # of arrival, and stamped
        node.subscribe(topic, kind, self._on_message, queue=100)

    def _on_message(self, message: Any) -> None:
        self.last = message
        self.times.append((rospy.get_time(), message.header.stamp.to_sec()))


def check_sensors(named: Mapping[str, str | None], lens: Camera | None) -> Iterator[Finding]:
    """Checks the topic that is named for each sensor, or else all that have its type."""
    published = _published_topics()
    if published is None:
        yield Finding("sensors", f"not checked: no ROS master at {rosgraph.get_master_uri()}")
        return
    rospy.init_node("check", anonymous=True, disable_signals=True, disable_rosout=True)
    taps = {name: _taps(it.kinds, named[name], published) for name, it in _SENSORS.items()}
    infos = _taps((CameraInfo,), named["camera_info"], published)
    time.sleep(_LISTENING_TIME)
    rospy.signal_shutdown("heard enough")
    for name, sensor in _SENSORS.items():
        if not taps[name]:
            text = f"nothing publishes {named[name] or sensor.kinds[0]._type}: start its driver"
            yield Finding(name, text, Grade.FAILED)
        yield from (_judge(name, sensor, tap) for tap in taps[name])
    yield from (_judge_lens(tap, infos, lens) for tap in taps["image"] if tap.last)


def _published_topics() -> dict[str, str] | None:
    socket.setdefaulttimeout(_MASTER_TIMEOUT)
    try:
        return dict(rosgraph.Master("/check").getPublishedTopics(""))
    except (OSError, ValueError, rosgraph.MasterException):
        return None
    finally:
        socket.setdefaulttimeout(None)


def _taps(kinds: tuple[Any, ...], named: str | None, published: Mapping[str, str]) -> list[_Tap]:
    for kind in kinds:
        topics = [topic for topic, its_type in sorted(published.items()) if its_type == kind._type]
        topics = [topic for topic in topics if named in (None, topic)]
        if topics:
            return [_Tap(topic, kind) for topic in topics]
    return []


def _judge(name: str, sensor: _Sensor, tap: _Tap) -> Finding:
    if len(tap.times) < 2 or tap.times[-1][0] <= tap.times[0][0]:
        fix = "check its driver, and that ROS_IP is set on both computers"
        return Finding(name, f"{tap.topic} is silent: {fix}", Grade.FAILED)
    rate = (len(tap.times) - 1) / (tap.times[-1][0] - tap.times[0][0])
    age = median(arrived - stamp for arrived, stamp in tap.times)
    return (
        Finding(name, f"{tap.topic} comes at {rate:.0f} Hz, {1000 * age:.0f} ms old")
        .unless(rate >= sensor.min_rate, Grade.FAILED, f"raise it to {sensor.min_rate:g} Hz")
        .unless(
            -_MAX_LEAD < age < sensor.max_age,
            Grade.FAILED,
            f"it must be 0 to {1000 * sensor.max_age:.0f} ms old; synchronise the clocks (chrony)",
        )
    )


def _judge_lens(images: _Tap, infos: list[_Tap], lens: Camera | None) -> Finding:
    beside = [tap for tap in infos if images.topic.startswith(tap.topic.rpartition("/")[0] + "/")]
    info = next((tap.last for tap in beside or infos if tap.last), None)
    try:
        if lens is None and info is None:
            raise InputError("no camera_info; publish it, or give a calibration file")
        camera = lens or camera_from(info)
        check_fit(camera, image_from(images.last))
    except InputError as error:
        return Finding("calibration", f"{images.topic}: {error}", Grade.FAILED)
    return Finding("calibration", f"{camera.model}, {camera.width}x{camera.height}, fits")
