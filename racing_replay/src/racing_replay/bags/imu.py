"""A bag's IMU as samples along the body's axes."""

from __future__ import annotations

import posixpath
from collections import deque
from dataclasses import replace
from itertools import islice
from typing import Any, Iterable, Iterator

import numpy as np

from racing_common.camera import Mount
from racing_common.geometry import GRAVITY
from racing_common.hardware import Axes, Hardware
from racing_common.inertial.sensor_frame import SensorFrame
from racing_common.messages.conversions import IMU_FRAME, imu_from, vector_from
from racing_common.sensor_clock import SensorClock
from racing_common.signals import Imu
from racing_replay.bags import topics
from racing_replay.bags.container import Topic
from racing_replay.bags.messages import Entry, Messages
from racing_replay.bags.recording import Recording

_SAMPLES = 50  # that show what a topic holds, and which way an unknown IMU is up
_MAX_WAITING = 100  # of the gyroscope's samples, for the accelerometer's next
_MAX_INTERVAL = 0.1  # s across which the accelerometer is interpolated
_RATES, _FORCE = "angular_velocity", "linear_acceleration"


class RecordedImu:
    """The IMU that is named, or else the best. `topics` is empty if there is none to trust.

    Some drivers, such as RealSense's, give the gyroscope and the accelerometer a topic each.
    """

    def __init__(self, recording: Recording, name: str | None, hardware: Hardware | None) -> None:
        self._recording = recording
        self.topics = self._choose(name)  # one, or the gyroscope's and the accelerometer's
        placement = self._placement(hardware) if self.topics else None
        if placement is None:
            self.topics = []
        self._frame = SensorFrame(*(placement or (Axes.FORWARD_LEFT_UP, Mount())))

    def convert(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """The entries, with an `Imu` in place of the IMU's messages."""
        clocks = {topic: SensorClock() for topic in self.topics}
        waiting: deque[Imu] = deque(maxlen=_MAX_WAITING)
        before: Imu | None = None  # the accelerometer's last sample
        for time, topic, item in entries:
            if topic not in clocks:
                yield time, topic, item
                continue
            raw = imu_from(item)
            sample = replace(raw, stamp=clocks[topic].stamp(raw.stamp, time))
            if len(self.topics) == 1:
                yield time, topic, self._frame.imu_to_body(sample)
            elif topic == self.topics[0]:
                waiting.append(sample)
            else:
                while waiting and waiting[0].stamp <= sample.stamp:
                    if joined := _join(waiting.popleft(), before or sample, sample):
                        yield time, topic, self._frame.imu_to_body(joined)
                before = sample

    def _choose(self, name: str | None) -> list[Topic]:
        bag = self._recording.bag
        named = topics.find_imus(bag, name)
        first = {topic: self._first(topic) for topic in [*named, *topics.find_imus(bag, None)]}
        gyroscopes = [topic for topic in first if _lacks(first[topic], _FORCE)]
        accelerometers = [t for t in first if _lacks(first[t], _RATES) and t not in gyroscopes]
        choices = []
        for topic in named:
            partners = accelerometers if topic in gyroscopes else gyroscopes
            if partners and topic in (*gyroscopes, *accelerometers):
                partner = max(partners, key=lambda other: _shared_length(topic, other))
                choices.append(sorted([topic, partner], key=accelerometers.__contains__))
            elif topic not in gyroscopes:  # at rest, a simulated gyroscope reads zero as well
                choices.append([topic])
        if named and not choices:
            self._recording.note(f"{named[0].name} is not used: it holds no acceleration")
        return min(choices, key=len, default=[])

    def _placement(self, hardware: Hardware | None) -> tuple[Axes, Mount] | None:
        topic, recording = self.topics[-1], self._recording
        first = self._first(topic)
        is_simulated = (
            topic.name == topics.beside_mission(recording.bag, "imu")
            and recording.world is not None
            and all(message.header.frame_id != IMU_FRAME for message in first)
        )
        if is_simulated or topic.name == topics.beside_mission(recording.bag, "body_imu"):
            return Axes.FORWARD_LEFT_UP, Mount()
        if hardware is not None:
            return hardware.imu_axes, hardware.imu_mount
        upward = np.mean([message.linear_acceleration.z for message in first])
        if abs(upward) > GRAVITY / 2:
            return Axes.FORWARD_LEFT_UP if upward > 0 else Axes.FORWARD_RIGHT_DOWN, Mount()
        recording.note(f"{topic.name} is not used: its z is not vertical, or it is not in m/s²")
        return None

    def _first(self, topic: Topic) -> list[Any]:
        entries = Messages(self._recording.bag).read([topic])
        return [message for _, _, message in islice(entries, _SAMPLES)]


def _lacks(messages: list[Any], field: str) -> bool:
    """ROS marks a missing half with a covariance of -1. Some drivers only leave it at zero."""
    return all(
        getattr(message, f"{field}_covariance")[0] == -1
        or not vector_from(getattr(message, field)).any()
        for message in messages
    )


def _shared_length(one: Topic, other: Topic) -> int:
    return len(posixpath.commonprefix([one.name, other.name]))


def _join(gyroscope: Imu, before: Imu, after: Imu) -> Imu | None:
    """The gyroscope's sample, with the accelerometer's at its stamp if that is known."""
    interval = after.stamp - before.stamp
    if max(interval, after.stamp - gyroscope.stamp) > _MAX_INTERVAL:
        return None
    share = max(gyroscope.stamp - before.stamp, 0.0) / interval if interval > 0 else 1.0
    force = (1 - share) * before.specific_force_body + share * after.specific_force_body
    return replace(gyroscope, specific_force_body=force)
