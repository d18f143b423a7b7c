"""output:=rate_thrust: mav_msgs/RateThrust, for a receiver of the user's own."""

from __future__ import annotations

from mav_msgs.msg import RateThrust
from std_msgs.msg import Bool

from racing_common.mission import Mission
from racing_common.ros import conversions, node
from racing_common.signals import Command
from racing_onboard.autopilots.rate_thrust import RadioOverride, RateThrustLink
from racing_onboard.nodes.link_output import LinkOutput


class RateThrustOutput(LinkOutput):
    """The receiver publishes radio_override itself."""

    publishes_override = False

    def __init__(self, mission: Mission) -> None:
        super().__init__(mission, RateThrustLink(mission.vehicle))
        self._publish = node.publisher("autopilot/rate_thrust", RateThrust)
        self.inbox.subscribe(
            "radio_override", Bool, lambda it: self.receive(RadioOverride(it.data)), 5
        )
        self.connect()

    def transmit(self, message: Command) -> None:
        """Thrust in newtons."""
        self._publish(conversions.command_message(message))
