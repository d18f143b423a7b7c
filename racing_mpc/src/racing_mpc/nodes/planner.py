"""The planner node."""

from __future__ import annotations

from dataclasses import replace

import rospy
from racing_msgs import msg

from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.ros.stage_node import StageNode
from racing_common.ros.topics import TOPICS
from racing_common.signals import ControllerStatus, FlightEnvelope
from racing_mpc.planning.stage import PlanningStage


class PlannerNode(StageNode):
    """Joins the controller's status to its envelope, which has a topic of its own."""

    def __init__(self) -> None:
        name = rospy.get_param("~planner", "")
        stage = PlanningStage(node.wait_for_mission(), name, node.launch_folder())
        status = replace(TOPICS["controller_status"], to_value=self._status_from)
        super().__init__(stage, topics={"controller_status": status})
        self._envelope: FlightEnvelope | None = None
        self.inbox.subscribe("flight_envelope", msg.FlightEnvelope, self._on_envelope)

    def _on_envelope(self, message: msg.FlightEnvelope) -> None:
        self._envelope = conversions.envelope_from(message)

    def _status_from(self, message: msg.ControllerStatus) -> ControllerStatus:
        return conversions.status_from(message, self._envelope)


def main() -> None:
    """Runs the node."""
    node.run_node("planner", PlannerNode)
