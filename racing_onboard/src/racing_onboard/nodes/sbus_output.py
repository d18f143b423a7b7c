"""output:=sbus: the topics of rpg_quadrotor_control's SBUS bridge."""

from __future__ import annotations

import math
import threading
import time
from dataclasses import fields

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
from racing_onboard.autopilots.sbus_parameters import BridgeParameters
from racing_onboard.nodes.topic_port import TopicPort

_RESTART_TIME = 1.0  # s of silence, after which the bridge may have other parameters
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
        self._heard_at = -math.inf
        self._publish = node.publisher("control_command", ControlCommand)
        self._publish_arm = node.publisher("sbus_bridge/arm", Bool, latch=True)
        inbox.subscribe("low_level_feedback", LowLevelFeedback, self._on_feedback)
        inbox.subscribe("received_sbus_message", SbusRosMessage, self._on_radio)

    def write(self, message: sbus.Arm | sbus.ControlCommand) -> None:
        """See `Port`."""
        if isinstance(message, sbus.Arm):
            self._publish_arm(Bool(message.is_armed))
            return
        now = rospy.get_time()
        command = ControlCommand(
            header=conversions.header(now, conversions.BODY_FRAME),
            control_mode=ControlCommand.BODY_RATES,
            armed=message.is_armed,
            expected_execution_time=rospy.Time.from_sec(now + self._delay),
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
        is_manual = message.control_mode == message.RC_MANUAL
        self.arrived.append(sbus.Feedback(is_manual, self._battery, message.battery_voltage))
        last, self._heard_at = self._heard_at, time.monotonic()
        if self._heard_at - last > _RESTART_TIME:
            threading.Thread(target=self._read_parameters, daemon=True).start()

    def _on_radio(self, message: SbusRosMessage) -> None:
        self.arrived.append(sbus.RadioFrame.from_channel(message.channels[0], message.failsafe))

    def _read_parameters(self) -> None:
        """In a thread of its own, as it waits for the master."""
        try:
            values = rospy.get_param("sbus_bridge")
            names = (field.name for field in fields(BridgeParameters))
            self.arrived.append(BridgeParameters(*(values[name] for name in names)))
        except (KeyError, TypeError, OSError):
            rospy.logwarn("the bridge's parameters are unchecked: name its node sbus_bridge")
