"""A stand-in for rpg_quadrotor_control's SBUS bridge, after its source and default parameters."""

from __future__ import annotations

import enum
import math

import numpy as np

from racing_common.link_status import Authority, Battery
from racing_common.signals import Command
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.sbus import Arm, ControlCommand, Feedback, RadioFrame
from racing_onboard.autopilots.sbus_parameters import CHANNEL_RANGE, BridgeParameters
from racing_sim.stand_in.autopilot import OFF, Aircraft, Radio

_COMMAND_TIMEOUT, _RADIO_TIMEOUT = 0.5, 0.1  # s
_FEEDBACK_PERIOD, _RADIO_PERIOD = 0.02, 0.014  # s
_MIN_GAP = 0.006  # s; a frame that comes sooner after the last is dropped
_ARMING_FRAMES = 5  # at minimum throttle
_IDLE_THRUST = 0.1  # N
_LOW_CHARGE, _CRITICAL_CHARGE = 0.2, 0.08  # about where a cell reads 3.6 and 3.4 V under load


def parameters_for(vehicle: Vehicle) -> BridgeParameters:
    """Those of a bridge that has been fitted to the vehicle, with no correction for the voltage."""
    low, high = CHANNEL_RANGE
    slope = float(vehicle.max_thrust) / (high - low)
    roll, pitch, yaw = map(math.degrees, vehicle.max_rates)
    thrust_map = 0.0, slope, -slope * low
    return BridgeParameters(vehicle.mass, False, *thrust_map, roll, pitch, yaw, False, 0.0, 1.0, 3)


class _Mode(enum.Enum):
    OFF = enum.auto()
    ARMING = enum.auto()
    AUTONOMOUS = enum.auto()
    RADIO = enum.auto()


class SbusBridge:
    """A `StandInAutopilot`. Disarming the radio hands back to an armed bridge: it is no kill."""

    has_kill_switch = False

    def __init__(self, vehicle: Vehicle) -> None:
        self.command = OFF
        self._mass = vehicle.mass
        self._mode, self._is_armed, self._arming_frames = _Mode.OFF, False, 0
        self._radio_was_disarmed = False
        self._commanded_at = self._framed_at = self._radio_at = self._reported_at = -math.inf

    @property
    def authority(self) -> Authority:
        """See `StandInAutopilot`."""
        if self._mode is _Mode.RADIO:
            return Authority.PILOT
        return Authority.NOBODY if self._mode is _Mode.OFF else Authority.COMPUTER

    def receive(self, now: float, message: Arm | ControlCommand) -> None:
        """See `StandInAutopilot`."""
        if isinstance(message, Arm):
            self._is_armed = message.is_armed
        elif message.is_armed:
            self._commanded_at = now
        if self._mode is _Mode.RADIO:
            return
        if not (self._is_armed and message.is_armed):
            self._mode = _Mode.OFF
        elif isinstance(message, ControlCommand):
            self._send_frame(now, message)

    def step(self, now: float, radio: Radio, aircraft: Aircraft) -> list[Feedback | RadioFrame]:
        """See `StandInAutopilot`."""
        messages: list[Feedback | RadioFrame] = []
        if radio.is_on and now - self._radio_at > _RADIO_PERIOD:
            self._radio_at = now
            if self._radio_was_disarmed or not radio.takes_over:
                self._on_radio(radio)
                messages.append(RadioFrame(radio.throttle))
        if self._mode is _Mode.RADIO and now - self._radio_at > _RADIO_TIMEOUT:
            self._mode = _Mode.AUTONOMOUS
        if self._mode is not _Mode.RADIO and now - self._commanded_at > _COMMAND_TIMEOUT:
            self._mode = _Mode.OFF
        if now - self._reported_at > _FEEDBACK_PERIOD - 1e-6:
            self._reported_at = now
            battery = Battery.GOOD if aircraft.charge > _LOW_CHARGE else Battery.LOW
            battery = battery if aircraft.charge > _CRITICAL_CHARGE else Battery.CRITICAL
            messages.append(Feedback(self._mode is _Mode.RADIO, battery))
        return messages

    def _on_radio(self, radio: Radio) -> None:
        if radio.takes_over:
            self._mode, self.command = _Mode.RADIO, Command(0.0, _IDLE_THRUST, np.zeros(3))
        elif self._mode is _Mode.RADIO:
            self._mode = _Mode.AUTONOMOUS if self._is_armed else _Mode.OFF
        else:
            self._radio_was_disarmed = True

    def _send_frame(self, now: float, message: ControlCommand) -> None:
        if self._mode is _Mode.OFF:
            self._mode, self._arming_frames = _Mode.ARMING, 0
            self.command = Command(now, _IDLE_THRUST, np.zeros(3))
        if now - self._framed_at <= _MIN_GAP:
            return
        self._framed_at = now
        self._arming_frames += 1
        if self._mode is _Mode.AUTONOMOUS or self._arming_frames > _ARMING_FRAMES:
            self._mode = _Mode.AUTONOMOUS
            self.command = Command(now, message.thrust * self._mass, message.rates_body)
