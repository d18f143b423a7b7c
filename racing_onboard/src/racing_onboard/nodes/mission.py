"""Reads and checks the user's files once, and publishes the mission for the flight nodes."""

from __future__ import annotations

import rospy
from racing_msgs import msg

from racing_common.messages.conversions import mission_message
from racing_common.ros import node
from racing_common.ros.inbox import Inbox
from racing_common.stage import Wait
from racing_mpc.planning.feasibility import track_warnings
from racing_onboard.options import load_mission


class MissionNode:
    """It stays, as the topic is latched."""

    def __init__(self) -> None:
        mission = load_mission(rospy.get_param("race"), node.launch_folder())
        for warning in track_warnings(mission):
            rospy.logwarn("%s", warning)
        node.publisher("mission", msg.Mission, latch=True)(mission_message(mission))

    def run(self) -> None:
        """Sleeps until shutdown, without waking for each message on /clock."""
        Inbox().spin(lambda: Wait(0.2, 0.2))


def main() -> None:
    """Runs the node."""
    node.run_node("mission", MissionNode)
