"""The MPC node."""

from __future__ import annotations

import threading
from contextlib import suppress

import rospy
from racing_msgs import msg
from std_msgs.msg import String

from racing_common.messages import conversions
from racing_common.ros import ending, node
from racing_common.ros.stage_node import StageNode
from racing_common.signals import ControllerStatus
from racing_mpc.mpc_stage import MpcStage

_SERVICE_PATIENCE = 0.5  # s for the output to have offered cut_motors


class MpcNode(StageNode):
    """``~imu`` names a topic whose samples are along the body's axes."""

    stage: MpcStage

    def __init__(self) -> None:
        name, autostart = rospy.get_param("~controller", ""), rospy.get_param("~autostart", False)
        stage = MpcStage(node.wait_for_mission(), name or "mpc", node.launch_folder(), autostart)
        super().__init__(stage, {"body_imu": rospy.get_param("~imu", "imu")})
        self._publish_envelope = node.publisher("flight_envelope", msg.FlightEnvelope, latch=True)
        self._publish_status = self.outputs["controller_status"]
        self.outputs["controller_status"] = self._publish_status_and_envelope
        ending.while_landing(lambda: self.ask("land"))

    def begin(self) -> None:
        """See `StageNode`."""
        super().begin()
        threading.Thread(target=self._offer_cut_if_missing, daemon=True).start()

    def acceptance(self) -> str:
        """The phase."""
        return self.stage.loop.supervisor.phase.value

    def _publish_status_and_envelope(self, status: ControllerStatus) -> None:
        if status.envelope is not None:
            self._publish_envelope(conversions.envelope_message(status.envelope, status.stamp))
        self._publish_status(status)

    def _offer_cut_if_missing(self) -> None:
        """In a replay no guard runs, and the player sends its heartbeat."""
        with suppress(rospy.ROSInterruptException):
            rospy.wait_for_message("output_fault", String)
            try:
                rospy.wait_for_service("cut_motors", _SERVICE_PATIENCE)
            except rospy.ROSException:
                self.offer("cut_motors")


def main() -> None:
    """Runs the node."""
    node.run_node("mpc", MpcNode)
