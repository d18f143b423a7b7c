"""The mapping node."""

from __future__ import annotations

from dataclasses import asdict

import rospy
from racing_msgs import msg

from gate_mapping.calibration import Calibration
from gate_mapping.stage import MappingStage
from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.ros.stage_node import StageNode
from racing_common.ros.topics import Topic


def calibration_message(stamp: float, calibration: Calibration) -> msg.Calibration:
    """The message's fields have the dataclass's names."""
    fields, mount = asdict(calibration), calibration.mount
    del fields["mount"]
    angles = mount.tilt_deg, mount.pan_deg, mount.roll_deg
    header = conversions.header(stamp, conversions.BODY_FRAME)
    return msg.Calibration(header=header, mount_deg=angles, **fields)


MAP_TOPICS = {
    "camera_estimate": Topic(
        msg.Calibration, lambda it: calibration_message(rospy.get_time(), it), is_latched=True
    )
}


def main() -> None:
    """Runs the node."""
    node.run_node(
        "mapping", lambda: StageNode(MappingStage(node.wait_for_mission()), {}, MAP_TOPICS)
    )
