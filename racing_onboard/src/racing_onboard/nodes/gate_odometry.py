"""The node that makes odometry from the gates. With ``~sensor_axes``, the IMU is a real one."""

from __future__ import annotations

import rospy

from gate_mapping.nodes.mapping import MAP_TOPICS
from racing_common.ros import node
from racing_common.ros.stage_node import StageNode
from racing_onboard.stages.gate_odometry import GateOdometryStage


def _make() -> StageNode:
    mission = node.wait_for_mission()
    stage = GateOdometryStage(mission, rospy.get_param("~sensor_axes", False))
    return StageNode(stage, topics=MAP_TOPICS)


def main() -> None:
    """Runs the node."""
    node.run_node("gate_odometry", _make)
