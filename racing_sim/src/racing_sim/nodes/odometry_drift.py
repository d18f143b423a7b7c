"""ground_truth/odometry in; noisy, drifting odometry out, at 100 Hz."""

from __future__ import annotations

import time
from collections import deque

import numpy as np
import rospy
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64

from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.signals import State
from racing_sim.nodes.arguments import launched_scenario
from racing_sim.nodes.truth import stamp_of, subscribe_to_truth

_RATE = 100.0  # Hz
_BIN, _BINS = 1e-4, 1000  # s, and their number, in the histogram of delays
_REPORT_EVERY = 100  # commands


class OdometryDriftNode:
    """Starts when the simulator has published its world.

    It also measures the wall time from sending odometry to receiving the command that answers
    it, and publishes the 99th percentile so far on ``command_delay``.
    """

    def __init__(self) -> None:
        node.wait_for_mission("world")
        scenario = launched_scenario()
        if scenario.mission.is_on_gates:
            return  # the vehicle has no odometry of its own
        self._odometry = scenario.odometry()
        self._publish = node.publisher("odometry", Odometry, queue=50)
        self._publish_delay = node.publisher("command_delay", Float64)
        self._sent: deque[tuple[float, float]] = deque(maxlen=20)  # stamp and wall time
        self._delays = np.zeros(_BINS, int)
        self._commands = 0
        node.subscribe("command/rate_thrust", rospy.AnyMsg, self._on_command, queue=20)
        subscribe_to_truth(self._on_truth, _RATE, queue=20)

    def _on_truth(self, truth: State) -> None:
        message = conversions.state_message(self._odometry.measure(truth))
        self._sent.appendleft((truth.stamp, time.monotonic()))
        self._publish(message)

    def _on_command(self, raw: rospy.AnyMsg) -> None:
        arrived, stamp = time.monotonic(), stamp_of(raw)
        sent = next((wall for at, wall in self._sent.copy() if at <= stamp + 1e-6), 0.0)
        self._delays[min(int((arrived - sent) / _BIN), _BINS - 1)] += 1
        self._commands += 1
        if self._commands % _REPORT_EVERY == 0:
            within = np.searchsorted(np.cumsum(self._delays), 0.99 * self._commands) + 1
            self._publish_delay(Float64(within * _BIN))


def main() -> None:
    """Runs the node."""
    node.run_node("odometry_drift", OdometryDriftNode)
