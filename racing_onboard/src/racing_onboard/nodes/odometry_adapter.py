"""source_odometry, source_state and imu in, odometry out."""

from __future__ import annotations

import threading

import rospy
from nav_msgs.msg import Odometry
from racing_msgs import msg
from sensor_msgs.msg import Imu

from racing_common.priority import Priority
from racing_common.ros import conversions, node
from racing_common.signals import State
from racing_onboard.odometry import OdometryAdapter

_REPORT_PERIOD = 0.1  # s


class OdometryAdapterNode:
    """With ``~snap_vio`` it also heeds that node's own report of lost tracking."""

    def __init__(self) -> None:
        self._adapter = OdometryAdapter(node.wait_for_mission())
        self._lock = threading.Lock()
        self._diagnostics = node.Diagnostics()
        self._publish = node.publisher("odometry", Odometry, queue=10)
        if rospy.get_param("~snap_vio", False):
            from snap_msgs.msg import InternalStates  # other sources' users need not have it

            self._adapter.is_tracking = False
            node.subscribe("source_state", InternalStates, self._on_source_state)
        node.subscribe("source_odometry", Odometry, self._on_odometry, queue=5)
        node.subscribe("imu", Imu, self._on_imu, queue=50)
        node.subscribe("controller_status", msg.ControllerStatus, self._on_status)
        rospy.Timer(rospy.Duration(_REPORT_PERIOD), self._report, reset=True)

    def _on_source_state(self, message: rospy.Message) -> None:
        self._adapter.is_tracking = message.pose_quality >= 0 and message.error_code == 0

    def _on_odometry(self, message: Odometry) -> None:
        with self._lock:
            self._send(self._adapter.add_odometry(conversions.raw_state_from(message)))

    def _on_imu(self, message: Imu) -> None:
        with self._lock:
            self._send(self._adapter.add_imu(conversions.imu_from(message)))

    def _on_status(self, message: msg.ControllerStatus) -> None:
        self._adapter.add_status(conversions.status_from(message))

    def _send(self, state: State | None) -> None:
        if state is not None:
            self._publish(conversions.state_message(state))

    def _report(self, _: rospy.timer.TimerEvent) -> None:
        fault = self._adapter.fault(rospy.get_time())
        self._diagnostics.report(node.ERROR if fault else node.OK, fault or "tracking")


def main() -> None:
    """Runs the node."""
    node.run_node("odometry_adapter", OdometryAdapterNode, Priority.GUARD)
