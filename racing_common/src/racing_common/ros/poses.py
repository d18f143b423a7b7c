"""Subscribes to a topic of poses, whatever its type."""

from __future__ import annotations

import threading
from typing import Any, Callable

import genpy
import rospy
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from racing_common.ros import node

POSE_CLASSES: dict[str, Any] = {  # by type name, best first
    "nav_msgs/Odometry": Odometry,
    "geometry_msgs/PoseStamped": PoseStamped,
    "geometry_msgs/PoseWithCovarianceStamped": PoseWithCovarianceStamped,
    "geometry_msgs/TransformStamped": TransformStamped,
    "tf2_msgs/TFMessage": TFMessage,
    "tf/tfMessage": TFMessage,
}


def subscribe_poses(
    topic: str,
    callback: Callable[[Any], None],
    queue: int = 20,
    subscribe: Callable[..., Any] = node.subscribe,
) -> None:
    """Calls back with the messages of a topic of any type in `POSE_CLASSES`; for tf, with those
    of /tf_static too. A topic of another type is reported in the log."""
    once = threading.Lock()

    def on_message(raw: rospy.AnyMsg) -> None:
        kind = raw._connection_header["type"]
        try:
            message = POSE_CLASSES[kind]().deserialize(raw._buff)
        except (KeyError, genpy.DeserializationError):
            known = ", ".join(POSE_CLASSES)
            rospy.logerr_throttle(5, f"{rospy.resolve_name(topic)} is {kind}, not one of {known}")
            return
        if isinstance(message, TFMessage) and once.acquire(blocking=False):
            # Subscribing waits for the master, which a callback on the control path must not.
            arguments = "/tf_static", TFMessage, callback, queue
            threading.Thread(target=subscribe, args=arguments, daemon=True).start()
        callback(message)

    subscribe(topic, rospy.AnyMsg, on_message, queue)
