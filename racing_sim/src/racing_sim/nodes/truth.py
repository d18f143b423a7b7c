"""Ground truth, for the few nodes of a simulation that may read it."""

from __future__ import annotations

import math
import struct
from typing import Callable

import rospy
from nav_msgs.msg import Odometry

from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.signals import State

_STAMP = struct.Struct("<4xII")  # of a serialised header


def stamp_of(raw: rospy.AnyMsg) -> float:
    """The stamp of a message with a header, without decoding the rest."""
    seconds, nanoseconds = _STAMP.unpack_from(raw._buff)
    return float(seconds + nanoseconds * 1e-9)


def subscribe_to_truth(callback: Callable[[State], None], rate: float, queue: int) -> None:
    """Calls back at ``rate``. RotorS sends 500 Hz, so the rest is dropped without decoding it."""
    last_period = -1

    def on_message(raw: rospy.AnyMsg) -> None:
        nonlocal last_period
        period = math.floor(stamp_of(raw) * rate + 1e-4)
        if period != last_period:
            last_period = period
            callback(conversions.state_from(Odometry().deserialize(raw._buff)))

    node.subscribe("ground_truth/odometry", rospy.AnyMsg, on_message, queue)
