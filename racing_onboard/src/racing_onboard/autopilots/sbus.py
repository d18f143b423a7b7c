"""rpg_quadrotor_control's SBUS bridge, which sits between the radio and the flight controller."""

from __future__ import annotations

import math
from dataclasses import dataclass

from racing_common.geometry import Array
from racing_common.link_status import Authority, Battery, LinkStatus
from racing_common.signals import Command
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.link import AutopilotLink
from racing_onboard.autopilots.sbus_parameters import CHANNEL_RANGE, BridgeParameters

_TIMEOUT = 0.5  # s, for the bridge's feedback at 50 Hz and for the radio's frames
_ARMING_TIME = 0.2  # s; the bridge first sends five frames at minimum throttle
_REPEAT_TIME, _REPEAT_PERIOD = 0.3, 0.05  # s for which a change of arming is repeated, and between
_CLOSED_THROTTLE, _OVERTRAVEL = 0.08, 0.1  # of the stick's travel


@dataclass(frozen=True)
class Feedback:
    """quadrotor_msgs/LowLevelFeedback."""

    is_manual: bool
    battery: Battery
    voltage: float = 0.0  # V; 0 if it is not measured


@dataclass(frozen=True)
class RadioFrame:
    """sbus_bridge/SbusRosMessage. The bridge passes on none from a radio that can't take over."""

    throttle: float  # 0 to 1, or NaN if it is unknown
    is_failsafe: bool = False  # the receiver has lost the transmitter

    @classmethod
    def from_channel(cls, channel: int, is_failsafe: bool) -> RadioFrame:
        """The bridge copies the channels with a counter that it never sets, so they may be 0."""
        low, high = CHANNEL_RANGE
        throttle = (channel - low) / (high - low)
        return cls(throttle if abs(throttle - 0.5) < 0.5 + _OVERTRAVEL else math.nan, is_failsafe)


@dataclass(frozen=True)
class Arm:
    """The Bool on sbus_bridge/arm."""

    is_armed: bool


@dataclass(frozen=True, eq=False)
class ControlCommand:
    """quadrotor_msgs/ControlCommand, in body-rate mode."""

    is_armed: bool
    thrust: float  # m/s², which the bridge converts with its own mass and thrust curve
    rates_body: Array  # rad/s


class SbusLink(AutopilotLink):
    """The radio's arming switch is the takeover, and there is no kill switch.

    When the pilot disarms or the radio is lost, an armed bridge goes straight back to our commands.
    So it is armed only while thrust is wanted.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._parameters: BridgeParameters | None = None
        self._bad_parameter = ""
        self._feedback, self._feedback_at = Feedback(False, Battery.UNKNOWN), -math.inf
        self._throttle, self._radio_at = 0.0, -math.inf
        self._is_armed: bool | None = None
        self._changed_at = self._repeated_at = -math.inf

    def receive(self, now: float, message: Feedback | RadioFrame | BridgeParameters) -> None:
        """See `AutopilotLink`."""
        if isinstance(message, Feedback):
            self._feedback, self._feedback_at = message, now
        elif isinstance(message, BridgeParameters):
            self._parameters, self._bad_parameter = message, message.fault(self._vehicle)
        elif not message.is_failsafe:
            self._throttle, self._radio_at = message.throttle, now

    def send(self, now: float, command: Command) -> list[Arm | ControlCommand]:
        """See `AutopilotLink`. The repeats outlast a change-over to the standby."""
        is_armed = bool(command.thrust > 0)
        if is_armed is not self._is_armed:
            self._is_armed, self._changed_at, self._repeated_at = is_armed, now, -math.inf
        messages: list[Arm | ControlCommand] = []
        if now - self._changed_at < _REPEAT_TIME and now - self._repeated_at > _REPEAT_PERIOD:
            self._repeated_at = now
            messages.append(Arm(is_armed))
        return [
            *messages,
            ControlCommand(is_armed, command.thrust / self._vehicle.mass, command.rates_body),
        ]

    def status(self, now: float) -> LinkStatus:
        """See `AutopilotLink`."""
        is_manual, has_radio = self._feedback.is_manual, now - self._radio_at < _TIMEOUT
        is_armed = self._is_armed and now - self._changed_at > _ARMING_TIME
        authority = Authority.COMPUTER if is_armed else Authority.NOBODY
        fault = ""
        if now - self._feedback_at > _TIMEOUT:
            fault = "no low_level_feedback: start the SBUS bridge"
        elif not has_radio:
            fault = (
                "the radio can't take over: switch it on, disarm it once, and set the bridge's "
                "enable_receiving_sbus_messages"
            )
        elif self._parameters is not None:
            fault = self._bad_parameter or self._parameters.pack_fault(self._feedback.voltage)
        return LinkStatus(
            Authority.PILOT if is_manual else authority,
            fault,
            battery=self._feedback.battery,
            is_throttle_closed=is_manual and has_radio and self._throttle < _CLOSED_THROTTLE,
        )
