"""output:=sbus: the topics of rpg_quadrotor_control's SBUS bridge."""

from __future__ import annotations

import rospy
from geometry_msgs.msg import Quaternion, Vector3
from quadrotor_msgs.msg import ControlCommand, LowLevelFeedback
from sbus_bridge.msg import SbusRosMessage
from std_msgs.msg import Bool

from racing_common.link_status import Battery
from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.ros.inbox import Inbox
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots import sbus
from racing_onboard.nodes.topic_port import TopicPort

CHANNEL_RANGE = 192, 1792
BATTERY_STATES = {
    LowLevelFeedback.BAT_GOOD: Battery.GOOD,
    LowLevelFeedback.BAT_LOW: Battery.LOW,
    LowLevelFeedback.BAT_CRITICAL: Battery.CRITICAL,
}


class OutputPort(TopicPort):
    """The bridge must run in the same namespace."""

    def connect(self, vehicle: Vehicle, inbox: Inbox) -> None:
        """See `TopicPort`."""
        self._delay, self._battery = vehicle.command_delay, Battery.UNKNOWN
        self._publish = node.publisher("control_command", ControlCommand)
        self._publish_arm = node.publisher("sbus_bridge/arm", Bool, latch=True)
        inbox.subscribe("low_level_feedback", LowLevelFeedback, self._on_feedback)
        inbox.subscribe("received_sbus_message", SbusRosMessage, self._on_radio)

    def write(self, message: sbus.Arm | sbus.ControlCommand) -> None:
        """See `Port`."""
        if isinstance(message, sbus.Arm):
            self._publish_arm(Bool(message.is_armed))
            return
        header = conversions.header(rospy.get_time(), conversions.BODY_FRAME)
        command = ControlCommand(
            header=header,
            control_mode=ControlCommand.BODY_RATES,
            armed=message.is_armed,
            expected_execution_time=header.stamp + rospy.Duration(self._delay),
            orientation=Quaternion(w=1.0),
            bodyrates=Vector3(*message.rates_body.tolist()),
            collective_thrust=message.thrust,
        )
        self._publish(command)

    def _on_feedback(self, message: LowLevelFeedback) -> None:
        # Under 3 V a cell the bridge calls the reading invalid, where it was critical just before.
        is_flat = self._battery is Battery.CRITICAL and message.battery_voltage > 0
        otherwise = Battery.CRITICAL if is_flat else Battery.UNKNOWN
        self._battery = BATTERY_STATES.get(message.battery_state, otherwise)
        self.arrived.append(sbus.Feedback(message.control_mode == message.RC_MANUAL, self._battery))

    def _on_radio(self, message: SbusRosMessage) -> None:
        low, high = CHANNEL_RANGE
        self.arrived.append(
            sbus.RadioFrame((message.channels[0] - low) / (high - low), message.failsafe)
        )
