"""source_odometry, source_state and imu in; odometry, body_imu and odometry_advice out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import rospy
from racing_msgs import msg

from racing_common.errors import InputError
from racing_common.inertial.sensor_frame import SensorFrame
from racing_common.priority import Priority
from racing_common.ros import conversions, node, wire
from racing_common.ros.inbox import Inbox, Wait
from racing_common.ros.poses import PoseReader, subscribe_poses
from racing_common.signals import Imu, State
from racing_onboard.odometry import OdometryAdapter, hardware_of
from racing_onboard.sensor_agreement import stated_axes_fault

_REPORT_PERIOD = 0.1  # s
_PATIENCE = 0.01  # s for which odometry may wait for the IMU


class OdometryAdapterNode:
    """The source may be any kind of pose message; ``~body_frame`` names the vehicle in tf.

    With ``~snap_vio`` it also heeds that node's own report of lost tracking. When the odometry
    comes from the gates, it only converts and checks the IMU.
    """

    def __init__(self) -> None:
        mission = node.wait_for_mission()
        self._adapter, self._hardware = OdometryAdapter(mission), hardware_of(mission.vehicle)
        self._has_source = not mission.is_on_gates
        self._reader = PoseReader(rospy.get_param("~body_frame", ""))
        self._source_frame = SensorFrame(
            self._hardware.odometry_axes, self._hardware.odometry_mount
        )
        self._reader_fault: str | None = None
        self._samples: list[Imu] = []
        self._imu_period, self._imu_sent = 0.9 / mission.settings.mpc.rate, -math.inf
        self._inbox = Inbox()
        self._diagnostics = node.Diagnostics()
        self._publish = node.publisher("odometry", wire.Odometry, queue=10)
        self._publish_imu = node.publisher("body_imu", wire.Imu, queue=10)
        self._publish_advice = node.publisher("odometry_advice", msg.OdometryAdvice)
        if self._has_source:
            self._subscribe_to_source()
        self._inbox.subscribe("imu", wire.Imu, self._on_imu, queue=50, urgent=True)
        self._inbox.subscribe("controller_status", msg.ControllerStatus, self._on_status)

    def run(self) -> None:
        """Until shutdown."""
        self._inbox.spin(self._after_round)

    def _after_round(self) -> Wait:
        self._inbox.every(_REPORT_PERIOD, self._report)
        return Wait(0.0, _PATIENCE)

    def _subscribe_to_source(self) -> None:
        if rospy.get_param("~snap_vio", False):
            from snap_msgs.msg import InternalStates  # other sources' users need not have it

            self._adapter.is_tracking = False
            self._inbox.subscribe("source_state", InternalStates, self._on_source_state)
        subscribe_poses("source_odometry", self._on_pose, subscribe=self._inbox.subscribe)

    def _on_source_state(self, message: rospy.Message) -> None:
        self._adapter.is_tracking = message.pose_quality >= 0 and message.error_code == 0

    def _on_pose(self, message: Any) -> None:
        try:
            state = self._reader.state(message)
        except InputError as error:
            self._reader_fault = str(error)
            return
        if state is not None:
            self._reader_fault = stated_axes_fault(self._reader.stated_axes, self._hardware)
            self._send(self._adapter.add_odometry(state, self._reader.has_twist))

    def _on_imu(self, message: wire.Imu) -> None:
        raw = message.value
        state, imu = self._adapter.add_imu(raw), self._adapter.imu
        if imu is not None and raw.is_finite():
            if self._has_source and not self._reader.has_twist:
                self._reader.add_imu(self._source_frame.imu_to_sensor(imu))
            self._send_imu(imu)
        self._send(state)  # last, as it wakes the controller

    def _on_status(self, message: msg.ControllerStatus) -> None:
        self._adapter.add_status(conversions.status_from(message))

    def _send(self, state: State | None) -> None:
        if state is not None:
            self._publish(wire.Odometry(state))

    def _send_imu(self, imu: Imu) -> None:
        """Averaged down to the control rate, which spares the MPC node most of the messages."""
        self._samples.append(imu)
        if abs(imu.stamp - self._imu_sent) > self._imu_period:
            samples, self._samples, self._imu_sent = self._samples, [], imu.stamp
            force = sum((each.specific_force_body for each in samples), np.zeros(3)) / len(samples)
            self._publish_imu(wire.Imu(Imu(imu.stamp, imu.rates_body, force)))

    def _report(self) -> None:
        now, adapter = rospy.get_time(), self._adapter
        if self._has_source:
            fault = self._reader_fault or adapter.fault(now)
            advised = self._reader_fault or adapter.advice(now).fault
        else:
            fault = advised = adapter.imu_fault(now) or ""
        self._publish_advice(msg.OdometryAdvice(math.inf, "", advised))
        self._diagnostics.report(node.ERROR if fault else node.OK, fault or "tracking")


def main() -> None:
    """Runs the node."""
    node.run_node("odometry_adapter", OdometryAdapterNode, Priority.GUARD)
