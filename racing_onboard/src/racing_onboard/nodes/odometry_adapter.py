"""The odometry adapter's node."""

from __future__ import annotations

from typing import Any

import rospy

from racing_common.errors import InputError
from racing_common.messages.conversions import raw_state_from
from racing_common.messages.poses import PoseReader
from racing_common.ros import node
from racing_common.ros.poses import subscribe_poses
from racing_common.ros.stage_node import StageNode
from racing_onboard.odometry import hardware_of
from racing_onboard.sensor_agreement import stated_axes_fault
from racing_onboard.stages.odometry_input import AdapterStage


class OdometryAdapterNode(StageNode):
    """The source may be any kind of pose message; ``~body_frame`` names the vehicle in tf.

    With ``~snap_vio`` it also heeds that node's own report of lost tracking.
    """

    stage: AdapterStage

    def __init__(self) -> None:
        mission = node.wait_for_mission()
        super().__init__(AdapterStage(mission))
        self._hardware = hardware_of(mission.vehicle)
        self._reader = PoseReader(rospy.get_param("~body_frame", ""))
        if "source_odometry" not in self.stage.takes:
            return
        if rospy.get_param("~snap_vio", False):
            from snap_msgs.msg import InternalStates  # other sources' users need not have it

            self.deliver("source_state", False)
            self.inbox.subscribe("source_state", InternalStates, self._on_source_state)
        subscribe_poses("source_odometry", self._on_pose, subscribe=self.inbox.subscribe)

    def _on_source_state(self, message: Any) -> None:
        self.deliver("source_state", message.pose_quality >= 0 and message.error_code == 0)

    def _on_pose(self, message: Any) -> None:
        try:
            pose = self._reader.pose(message)
        except InputError as error:
            self.stage.source_fault = str(error)
            return
        if pose is not None:
            self.stage.source_fault = stated_axes_fault(self._reader.stated_axes, self._hardware)
            has_twist = hasattr(message, "twist")
            self.deliver("source_odometry", raw_state_from(message) if has_twist else pose)


def main() -> None:
    """Runs the node."""
    node.run_node("odometry_adapter", OdometryAdapterNode)
