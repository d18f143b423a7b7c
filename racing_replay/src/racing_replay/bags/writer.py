"""Writes a lockstep flight as the bag that the live graph would have recorded."""

from __future__ import annotations

from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Callable, Iterator

import lz4.frame
import numpy as np
from rosbags.rosbag1 import Writer

from racing_common.formats.atomic import replacing
from racing_common.messages.conversions import imu_message
from racing_common.messages.topics import IMAGES, messages_for
from racing_common.messages.types import ROS1, encode, ros2_name
from racing_common.signals import Frame
from racing_sim.scenario import Scenario

_NAMESPACE = "/hummingbird/"
_START = 1e-3  # s; rosbag takes a time of zero for none
# ROS's own LZ4 reads only frames with these options, which are not those of rosbags.
_compress = partial(lz4.frame.compress, block_linked=False, content_checksum=True, store_size=False)


@contextmanager
def open_bag(path: Path) -> Iterator[Callable[[str, float, Any], None]]:
    """Yields a function that adds a message to a new ROS 1 bag, given its topic and its time."""
    with replacing(path) as scratch:
        bag, connections = Writer(scratch), {}
        bag.set_compression(Writer.CompressionFormat.LZ4)
        bag.compressor = _compress

        def write(topic: str, now: float, message: Any) -> None:
            if topic not in connections:
                kind, text, md5 = ros2_name(message._type), message._full_text, message._md5sum
                connections[topic] = bag.add_connection(topic, kind, msgdef=text, md5sum=md5)
            bag.write(connections[topic], round(now * 1e9), encode(message, ROS1))

        with bag:
            yield write


@contextmanager
def recording(path: Path, scenario: Scenario) -> Iterator[Callable[[str, float, Any], None]]:
    """Yields a listener for `Lockstep`. It ignores topics that have no message."""
    mission = scenario.mission
    lens = scenario.conditions.lens or mission.vehicle.camera.lens
    with open_bag(path) as write:

        def listener(topic: str, now: float, value: Any) -> None:
            if topic == "imu":  # a simulator's is along the body's axes
                write(_NAMESPACE + topic, now, imu_message(value))
                return
            if topic == IMAGES and isinstance(value, np.ndarray):
                value = Frame(now, value, lens)
            for name, message in messages_for(topic, now, value).items():
                write(_NAMESPACE + name, now, message)

        listener("mission", _START, mission)
        listener("world", _START, replace(mission, track=scenario.world))
        yield listener
