"""output:=rate_thrust: mav_msgs/RateThrust, for a receiver of the user's own."""

from __future__ import annotations

from mav_msgs.msg import RateThrust
from std_msgs.msg import Bool

from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.ros.inbox import Inbox
from racing_common.signals import Command
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.rate_thrust import RadioOverride
from racing_onboard.nodes.topic_port import TopicPort


class OutputPort(TopicPort):
    """The receiver publishes radio_override itself."""

    def connect(self, vehicle: Vehicle, inbox: Inbox) -> None:
        """See `TopicPort`."""
        self._publish = node.publisher("autopilot/rate_thrust", RateThrust)
        inbox.subscribe(
            "radio_override", Bool, lambda it: self.arrived.append(RadioOverride(it.data)), 5
        )

    def write(self, message: Command) -> None:
        """Thrust in newtons."""
        self._publish(conversions.command_message(message))
