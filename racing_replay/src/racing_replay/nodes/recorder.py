"""Creates the output folder, then executes ``rosbag record``. No path passes through a shell."""

from __future__ import annotations

import os
import sys
import time
from typing import Any

import rosgraph
import roslib.packages
import rospy

from racing_common.ros.node import launch_folder

_TOPICS = (
    *("mission", "world", "odometry", "imu", "ground_truth/odometry", "calibration"),
    *("time_shift", "camera_estimate", "output_status", "followed_path", "flight_envelope"),
    *("gate_measurements", "gate_map", "reference", "horizon", "controller_status"),
    *("command/rate_thrust", "radio_override", "odometry_advice", "stage_fault", "refusal"),
    "/diagnostics",
)


def main() -> None:
    """Replaces this process with the recorder."""
    parameters: Any = rosgraph.Master("recorder").getParam(rospy.get_namespace() + "recorder")
    folder = launch_folder() / parameters["out"]
    folder.mkdir(parents=True, exist_ok=True)
    bag = folder / parameters["bag"]
    if not parameters["out"]:
        bag = bag.with_name(f"{bag.stem}-{time.strftime('%Y%m%d-%H%M%S')}.bag")
    program = roslib.packages.find_node("rosbag", "record")[0]
    topics = [*_TOPICS, *parameters["topics"].split()]
    topics = [rosgraph.names.ns_join(rospy.get_namespace(), topic) for topic in topics]
    os.chdir(folder)
    os.execv(program, [program, "--lz4", "--tcpnodelay", "-O", bag.name, *topics, *sys.argv[1:]])
