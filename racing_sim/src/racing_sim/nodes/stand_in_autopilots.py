"""The three flight controllers, as their sources and manuals say that they behave."""

from __future__ import annotations

import math

import numpy as np
import rospy
from mav_msgs.msg import RateThrust
from mavros_msgs.msg import AttitudeTarget, State
from mavros_msgs.srv import CommandBool, CommandBoolResponse, SetMode, SetModeResponse
from quadrotor_msgs.msg import ControlCommand, LowLevelFeedback
from std_msgs.msg import Bool

from racing_common.ros import conversions, node
from racing_common.signals import Command
from racing_common.vehicle import Vehicle
from racing_onboard.odometry import hardware_of

_OFF = Command(0.0, 0.0, np.zeros(3))
_TIMEOUT = 0.5  # s without a command, after which the motors stop


class Autopilot:
    """Takes mav_msgs/RateThrust as it is."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle = vehicle
        self.armed = True
        self.received = -math.inf
        self._command = _OFF
        self.connect()

    def connect(self) -> None:
        """Opens its topics and services."""
        node.subscribe("autopilot/rate_thrust", RateThrust, self._on_rate_thrust)

    def receive(self, thrust: float, rates: rospy.Message) -> None:
        """Takes a thrust in newtons, and a Vector3 of rates."""
        self.received = rospy.get_time()
        self._command = Command(self.received, thrust, conversions.vector_from(rates))

    def command(self, now: float) -> Command:
        """What its rate loop is given."""
        return self._command if self.armed and now - self.received < _TIMEOUT else _OFF

    def _on_rate_thrust(self, message: RateThrust) -> None:
        self.receive(message.thrust.z, message.angular_rates)


class SbusBridge(Autopilot):
    """Needs arming on its own topic, and drops frames that come too close together."""

    _MIN_GAP = 0.006  # s

    def connect(self) -> None:
        """See `Autopilot`."""
        self.armed = False
        publish = node.publisher("low_level_feedback", LowLevelFeedback)
        rospy.Timer(rospy.Duration(0.02), lambda _: publish(LowLevelFeedback()))
        node.subscribe("sbus_bridge/arm", Bool, self._on_arm)
        node.subscribe("control_command", ControlCommand, self._on_command)

    def _on_arm(self, message: Bool) -> None:
        self.armed = message.data

    def _on_command(self, message: ControlCommand) -> None:
        if rospy.get_time() - self.received < self._MIN_GAP:
            return
        accepted = message.armed and message.control_mode == ControlCommand.BODY_RATES
        self.receive(message.collective_thrust * self.vehicle.mass * accepted, message.bodyrates)


class Px4(Autopilot):
    """Enters OFFBOARD only after a second of set-points, and confirms only on its state topic."""

    _STREAM_TIME = 1.0  # s

    def connect(self) -> None:
        """See `Autopilot`."""
        self.armed, self._mode = False, "MANUAL"
        self._streaming_since = math.inf
        rospy.set_param("/mavros/setpoint_raw/thrust_scaling", 1.0)
        publish = node.publisher("/mavros/state", State, latch=True)
        rospy.Timer(rospy.Duration(0.2), lambda _: publish(self._state()))
        rospy.Service("/mavros/set_mode", SetMode, self._on_set_mode)
        rospy.Service("/mavros/cmd/arming", CommandBool, self._on_arming)
        node.subscribe("/mavros/setpoint_raw/attitude", AttitudeTarget, self._on_target)

    def _state(self) -> State:
        return State(connected=True, armed=self.armed, mode=self._mode)

    def _on_set_mode(self, request: rospy.Message) -> SetModeResponse:
        now = rospy.get_time()
        if now - self.received < _TIMEOUT and now - self._streaming_since > self._STREAM_TIME:
            self._mode = request.custom_mode
        return SetModeResponse(mode_sent=True)

    def _on_arming(self, request: rospy.Message) -> CommandBoolResponse:
        self.armed = request.value
        return CommandBoolResponse(success=True)

    def _on_target(self, message: AttitudeTarget) -> None:
        if rospy.get_time() - self.received > _TIMEOUT:
            self._streaming_since = rospy.get_time()
        curve = hardware_of(self.vehicle).thrust_curve
        thrust = float(np.polyval(curve[::-1], np.clip(message.thrust, 0, 1)))
        accepted = self._mode == "OFFBOARD" and message.type_mask == AttitudeTarget.IGNORE_ATTITUDE
        self.receive(thrust * accepted, message.body_rate)


AUTOPILOTS = {"rate_thrust": Autopilot, "sbus": SbusBridge, "px4": Px4}
