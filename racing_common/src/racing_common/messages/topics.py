"""The messages that a recording holds for each of the stack's topics."""

from __future__ import annotations

from typing import Any, Callable

from racing_common.messages import conversions
from racing_common.messages.camera_info import camera_info_message
from racing_common.messages.images import image_message, jpeg_message
from racing_common.messages.types import message_class

IMAGES = "camera/image_raw"

_Maker = Callable[[Any, float], Any]  # of a message, from a value and the time


def _stamped(convert: Callable[[Any], Any]) -> _Maker:
    return lambda value, now: convert(value)


def _plain(kind: str) -> _Maker:
    return lambda value, now: message_class(kind)(value)


_MAKERS: dict[str, _Maker] = {
    "mission": _stamped(conversions.mission_message),
    "world": _stamped(conversions.mission_message),
    "odometry": _stamped(conversions.state_message),
    "ground_truth/odometry": lambda state, now: conversions.state_message(state, "world"),
    "odometry_advice": _stamped(conversions.advice_message),
    "imu": lambda imu, now: conversions.imu_message(imu, conversions.IMU_FRAME),
    "body_imu": _stamped(conversions.imu_message),
    "calibration": camera_info_message,
    "time_shift": _plain("std_msgs/Float64"),
    "gate_measurements": _stamped(conversions.measurements_message),
    "gate_map": _stamped(conversions.gate_map_message),
    "reference": _stamped(conversions.reference_message),
    "followed_path": _stamped(conversions.reference_message),
    "command/rate_thrust": _stamped(conversions.command_message),
    "controller_status": _stamped(conversions.status_message),
    "flight_envelope": conversions.envelope_message,
    "stage_fault": _plain("std_msgs/String"),
    "refusal": _plain("std_msgs/String"),
    "radio_override": _plain("std_msgs/Bool"),
    "output_status": _stamped(conversions.link_status_message),
    "output_fault": _plain("std_msgs/String"),
}


def messages_for(topic: str, now: float, value: Any, as_jpeg: bool = False) -> dict[str, Any]:
    """A value's messages by their topics. An unknown topic has none."""
    if value is None:
        return {}
    if topic == IMAGES:
        name, make = (f"{topic}/compressed", jpeg_message) if as_jpeg else (topic, image_message)
        info = camera_info_message(value.camera, value.stamp)
        return {"camera/camera_info": info, name: make(value.image, value.stamp)}
    messages = {topic: _MAKERS[topic](value, now)} if topic in _MAKERS else {}
    if topic == "controller_status":  # whose message leaves out the envelope
        messages.update(messages_for("flight_envelope", now, value.envelope))
    return messages
