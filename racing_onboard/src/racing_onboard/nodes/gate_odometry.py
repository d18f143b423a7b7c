"""imu and gate_measurements in; odometry, gate_map and odometry_advice out."""

from __future__ import annotations

import rospy
from racing_msgs import msg

from gate_mapping.odometry.mapper import JointMapper
from racing_common.advice import OdometryAdvice
from racing_common.inertial.sensor_frame import SensorFrame
from racing_common.priority import Priority
from racing_common.ros import conversions, node, wire
from racing_common.ros.inbox import Inbox, Wait
from racing_onboard.odometry import hardware_of
from racing_onboard.odometry_source import OdometrySource

_REPORT_PERIOD = 0.1  # s
_RESERVE_PAUSE = 0.025  # s for which samples may wait, to be read in batches
_MAX_BACKLOG = 0.1  # s; a reserve that is further behind may not have read the odometry yet


class GateOdometryNode:
    """With external odometry it listens on ``odometry``, and publishes there only in its absence.

    With ``~sensor_axes``, the IMU has the axes and the mount that the vehicle file gives it.
    """

    def __init__(self) -> None:
        mission = node.wait_for_mission()
        self._source = OdometrySource(mission)
        self._mapper: JointMapper | None = None
        self._imu_frame: SensorFrame | None = None
        if rospy.get_param("~sensor_axes", False):
            hardware = hardware_of(mission.vehicle)
            self._imu_frame = SensorFrame(hardware.imu_axes, hardware.imu_mount)
        self._last_fault = ""
        self._inbox = Inbox()
        self._diagnostics = node.Diagnostics()
        self._publish_state = node.publisher("odometry", wire.Odometry, queue=10)
        self._publish_advice = node.publisher("odometry_advice", msg.OdometryAdvice, latch=True)
        if self._source.is_external:
            self._inbox.subscribe("odometry", wire.Odometry, self._on_odometry, queue=10)
        else:
            self._mapper = JointMapper(mission, self._source.estimator)
            self._publish_map = node.publisher("gate_map", msg.GateMap, latch=True)
        self._inbox.subscribe("imu", wire.Imu, self._on_imu, 200, urgent=True)
        self._inbox.subscribe(
            "gate_measurements", msg.GateMeasurements, self._on_measurements, queue=5
        )
        self._inbox.subscribe("controller_status", msg.ControllerStatus, self._on_status)

    def run(self) -> None:
        """Until shutdown."""
        self._inbox.spin(self._after_round)

    def _after_round(self) -> Wait:
        self._inbox.every(_REPORT_PERIOD, self._report)
        return Wait(_RESERVE_PAUSE * self._source.estimator.in_reserve, _RESERVE_PAUSE)

    def _on_imu(self, message: wire.Imu) -> None:
        imu = message.value
        if self._imu_frame is not None:
            imu = self._imu_frame.imu_to_body(imu)
        state = self._source.add_imu(imu)
        if state is None:
            return
        if self._mapper is not None or rospy.get_time() - state.stamp < _MAX_BACKLOG:
            self._publish_state(wire.Odometry(state))
        if self._mapper is not None and self._mapper.add_odometry(state):
            self._share_map(self._mapper)

    def _on_odometry(self, message: wire.Odometry) -> None:
        if message._connection_header["callerid"] != rospy.get_name():
            self._source.add_external(message.value)

    def _on_measurements(self, message: msg.GateMeasurements) -> None:
        measurements = conversions.measurements_from(message)
        self._source.add_measurements(measurements)
        if self._mapper is not None:
            self._share_map(self._mapper)

    def _on_status(self, message: msg.ControllerStatus) -> None:
        status = conversions.status_from(message)
        self._source.add_status(status)
        if self._mapper is not None:
            self._mapper.add_status(status)

    def _share_map(self, mapper: JointMapper) -> None:
        gate_map = mapper.estimate()
        if gate_map is not None:
            self._publish_map(conversions.gate_map_message(gate_map))

    def _report(self) -> None:
        advice = self._source.advice()
        last_fault, self._last_fault = self._last_fault, advice.fault
        if self._source.is_external and advice.fault != last_fault:
            advice = OdometryAdvice()  # after a stall of this node, odometry only seems silent
        self._publish_advice(msg.OdometryAdvice(advice.speed_limit, advice.reason, advice.fault))
        level = node.ERROR if advice.fault else node.WARN if advice.reason else node.OK
        routine = "in reserve" if self._source.is_external else "tracking"
        self._diagnostics.report(level, advice.fault or advice.reason or routine)


def main() -> None:
    """Runs the node."""
    node.run_node("gate_odometry", GateOdometryNode, Priority.CONTROL)
