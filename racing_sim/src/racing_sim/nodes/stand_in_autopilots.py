"""Puts each stand-in flight controller behind the topics and services of the real one."""

from __future__ import annotations

import abc
import threading
from dataclasses import asdict
from typing import Any

import rospy
from mav_msgs.msg import RateThrust
from quadrotor_msgs.msg import ControlCommand, LowLevelFeedback
from sbus_bridge.msg import SbusRosMessage
from std_msgs.msg import Bool

from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots import sbus
from racing_onboard.autopilots.rate_thrust import RadioOverride
from racing_onboard.autopilots.sbus_parameters import CHANNEL_RANGE
from racing_onboard.nodes.sbus_output import BATTERY_STATES
from racing_sim.stand_in.autopilot import Aircraft, Radio, StandInAutopilot
from racing_sim.stand_in.rate_thrust import RateThrustReceiver
from racing_sim.stand_in.sbus import SbusBridge, parameters_for

PORTS = {  # each is called with the vehicle, and gives a `Served`
    "rate_thrust": "racing_sim.nodes.stand_in_autopilots:RateThrustPort",
    "sbus": "racing_sim.nodes.stand_in_autopilots:SbusPort",
    "px4": "racing_sim.nodes.stand_in_mavros:MavrosPort",
    "betaflight": "racing_sim.nodes.stand_in_betaflight:make_server",
}


class AutopilotPort(abc.ABC):
    """Carries messages between a `StandInAutopilot` and the command output."""

    def __init__(self, stand_in: StandInAutopilot) -> None:
        self.stand_in = stand_in
        self._lock = threading.Lock()
        self._now = 0.0

    @abc.abstractmethod
    def transmit(self, message: Any) -> None:
        """Sends one of the stand-in's messages."""

    def receive(self, message: Any) -> None:
        """Gives the stand-in a message from the command output."""
        with self._lock:
            self.stand_in.receive(self._now, message)

    def step(self, now: float, radio: Radio, aircraft: Aircraft) -> None:
        """Runs the stand-in."""
        with self._lock:
            self._now = now
            messages = self.stand_in.step(now, radio, aircraft)
        for message in messages:
            self.transmit(message)


class RateThrustPort(AutopilotPort):
    """A receiver of the user's own."""

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(RateThrustReceiver(vehicle))
        self._publish = node.publisher("radio_override", Bool, latch=True)
        node.subscribe("autopilot/rate_thrust", RateThrust, self._on_command)

    def transmit(self, message: RadioOverride) -> None:
        """See `AutopilotPort`."""
        self._publish(Bool(message.in_control))

    def _on_command(self, message: RateThrust) -> None:
        self.receive(conversions.command_from(message))


class SbusPort(AutopilotPort):
    """rpg_quadrotor_control's SBUS bridge."""

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(SbusBridge(vehicle))
        rospy.set_param("sbus_bridge", asdict(parameters_for(vehicle)))
        self._battery_states = {battery: state for state, battery in BATTERY_STATES.items()}
        self._publish_feedback = node.publisher("low_level_feedback", LowLevelFeedback)
        self._publish_radio = node.publisher("received_sbus_message", SbusRosMessage)
        node.subscribe(
            "sbus_bridge/arm", Bool, lambda message: self.receive(sbus.Arm(message.data))
        )
        node.subscribe("control_command", ControlCommand, self._on_command)

    def transmit(self, message: sbus.Feedback | sbus.RadioFrame) -> None:
        """See `AutopilotPort`."""
        if isinstance(message, sbus.Feedback):
            mode = LowLevelFeedback.RC_MANUAL if message.is_manual else LowLevelFeedback.BODY_RATES
            state = self._battery_states[message.battery]
            self._publish_feedback(LowLevelFeedback(battery_state=state, control_mode=mode))
        else:
            low, high = CHANNEL_RANGE
            channels = [round(low + message.throttle * (high - low)), *[low] * 15]
            self._publish_radio(SbusRosMessage(channels=channels, failsafe=message.is_failsafe))

    def _on_command(self, message: ControlCommand) -> None:
        is_armed = message.armed and message.control_mode == ControlCommand.BODY_RATES
        rates = conversions.vector_from(message.bodyrates)
        self.receive(sbus.ControlCommand(is_armed, message.collective_thrust, rates))
