"""The ROS message of each topic of the flight program."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable

import rospy
from geometry_msgs.msg import Point, Pose, PoseArray, Quaternion
from mav_msgs.msg import RateThrust
from racing_msgs import msg
from std_msgs.msg import Bool, Empty, String

from racing_common.geometry import Array
from racing_common.messages import conversions
from racing_common.ros import wire


@dataclass(frozen=True)
class Topic:
    """A message class, and the conversions between it and the value that stages exchange."""

    kind: Any
    to_message: Callable[[Any], Any]
    to_value: Callable[[Any], Any] = lambda message: message.data
    queue: int = 2  # messages kept for a subscriber that has fallen behind
    is_latched: bool = False


def _wire(kind: Any, **options: Any) -> Topic:
    return Topic(kind, kind, lambda message: message.value, **options)


def _horizon_message(points: Array) -> PoseArray:
    poses = [Pose(Point(*point), Quaternion(w=1.0)) for point in points.tolist()]
    return PoseArray(conversions.header(rospy.get_time()), poses)


TOPICS = {
    "imu": _wire(wire.Imu),
    "body_imu": _wire(wire.Imu, queue=10),
    "link_imu": _wire(wire.Imu, queue=10),
    "odometry": _wire(wire.Odometry, queue=10),
    "odometry_advice": Topic(
        msg.OdometryAdvice,
        conversions.advice_message,
        conversions.advice_from,
        is_latched=True,
    ),
    "gate_measurements": Topic(
        msg.GateMeasurements, conversions.measurements_message, conversions.measurements_from
    ),
    "gate_map": Topic(
        msg.GateMap, conversions.gate_map_message, conversions.gate_map_from, is_latched=True
    ),
    "reference": _wire(wire.Reference),
    "followed_path": _wire(wire.Reference, is_latched=True),
    "horizon": Topic(PoseArray, _horizon_message),
    "command/rate_thrust": Topic(RateThrust, conversions.command_message, conversions.command_from),
    "controller_status": Topic(
        msg.ControllerStatus, conversions.status_message, conversions.status_from, is_latched=True
    ),
    "stage_fault": Topic(String, String, is_latched=True),
    "refusal": Topic(String, String),
    "request": Topic(String, String),
    "radio_override": Topic(Bool, Bool, queue=5, is_latched=True),
    "in_flight": Topic(Bool, Bool, is_latched=True),
    "output_status": Topic(
        msg.OutputStatus, conversions.link_status_message, conversions.link_status_from, queue=10
    ),
    "output_fault": Topic(String, String),
    "output_cut": Topic(Empty, lambda _: Empty(), lambda _: None),
    "link_handover": Topic(String, String, queue=10, is_latched=True),
}
