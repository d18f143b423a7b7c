"""Writes a lockstep flight as the bag that the live graph would have recorded."""

from __future__ import annotations

from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Callable, Iterator

import rosbag

from racing_common.formats.atomic import replacing
from racing_common.ros import conversions
from racing_common.ros.camera_info import camera_info_message
from racing_common.ros.images import image_message
from racing_sim.scenario import Scenario

_NAMESPACE = "/hummingbird/"
_MESSAGES: dict[str, Callable[[Any], Any]] = {
    "ground_truth/odometry": partial(conversions.state_message, frame="world"),
    "imu": conversions.imu_message,
    "odometry": conversions.state_message,
    "gate_measurements": conversions.measurements_message,
    "gate_map": conversions.gate_map_message,
    "reference": conversions.reference_message,
    "command/rate_thrust": conversions.command_message,
    "controller_status": conversions.status_message,
}


@contextmanager
def recording(path: Path, scenario: Scenario) -> Iterator[Callable[[str, float, Any], None]]:
    """Yields a listener for `Lockstep`. It ignores topics that have no message here."""
    mission = scenario.mission
    lens = scenario.conditions.lens or mission.vehicle.camera.lens
    with replacing(path) as scratch, rosbag.Bag(str(scratch), "w", compression="lz4") as bag:

        def write(topic: str, now: float, message: Any) -> None:
            bag.write(_NAMESPACE + topic, message, conversions.header(now).stamp)

        def listener(topic: str, now: float, value: Any) -> None:
            if topic == "camera/image_raw":
                write("camera/camera_info", now, camera_info_message(lens, now))
                write(topic, now, image_message(value, now))
            elif topic in _MESSAGES:
                write(topic, now, _MESSAGES[topic](value))

        write("mission", 1e-3, conversions.mission_message(mission))
        write("world", 1e-3, conversions.mission_message(replace(mission, track=scenario.world)))
        yield listener
