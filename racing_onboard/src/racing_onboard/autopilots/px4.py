"""PX4 as an `AutopilotLink`: OFFBOARD mode, arming, the kill switch and the throttle."""

from __future__ import annotations

import enum
import json
import math
from dataclasses import astuple
from typing import Any

import numpy as np

from racing_common.link_status import Authority, Battery, LinkStatus
from racing_common.signals import Command, Imu
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.link import AutopilotLink, PortStatus
from racing_onboard.autopilots.px4_messages import (
    CRITICAL,
    FLIGHT_TERMINATION,
    OFFBOARD,
    Channels,
    Charge,
    Heartbeat,
    Request,
    Setpoint,
)
from racing_onboard.autopilots.px4_parameters import Parameters
from racing_onboard.autopilots.request_switch import RequestSwitch
from racing_onboard.autopilots.thrust_curve import throttle
from racing_onboard.odometry import hardware_of

_STREAM_TIME = 1.1  # s of set-points that PX4 wants before it accepts the mode
_ANSWER_TIME = 2.5  # s for a heartbeat to confirm a request
_LINK_TIMEOUT = 2.5  # s without a heartbeat
_ASKING_PERIOD = 0.2  # s between requests for one, while the motors matter
_STREAM_GAP = 0.2  # s between two set-points: the least COM_OF_LOSS_T that we accept
_SILENCE = 0.45  # s without any message, after which our set-points may not be arriving either
_RADIO_TIMEOUT = 0.6  # s
_IDLE_TIME = 1.5  # s at zero thrust, by which PX4 should have seen that it has landed
_LEAST_THROTTLE = 1e-3  # not 0: a MAVROS that discards thrust must discard these too
_LOW_CHARGE, _CRITICAL_CHARGE = 0.25, 0.15  # above PX4's own thresholds, so that we act first


class _Stage(enum.Enum):
    OFF = enum.auto()  # no thrust is wanted
    STREAMING = enum.auto()
    SWITCHING = enum.auto()
    ARMING = enum.auto()
    ARMED = enum.auto()  # by us or by the pilot
    STOPPED = enum.auto()  # although thrust is wanted


_STARTING = (_Stage.STREAMING, _Stage.SWITCHING, _Stage.ARMING)


class Px4Link(AutopilotLink):
    """What it knows of PX4 is always a little old. So it asks for the mode, for arming and for
    disarming only straight after a heartbeat that shows no action by the pilot.

    After a pause in the set-points PX4 fails safe, and returns to OFFBOARD by itself when they
    resume. Zero thrust therefore only ever continues an unbroken stream that PX4 is following.

    With ``hands_over`` it tells the standby what it hears, for a port that they can't share.
    """

    def __init__(self, vehicle: Vehicle, hands_over: bool = False) -> None:
        hardware = hardware_of(vehicle)
        self._curve, self._switch = hardware.thrust_curve, RequestSwitch(hardware.request_channel)
        self._hands_over = hands_over
        self._state = Heartbeat(False, "")
        self._parameters: Parameters | None = None
        self._first_scaling: float | None = None
        self._battery, self._port_error = Battery.UNKNOWN, ""
        self._stage, self._since, self._stop_reason = _Stage.OFF, -math.inf, ""
        self._heard_at = self._alive_at = self._listening_since = self._radio_at = -math.inf
        self._streamed_at = self._thrust_at = self._asked_at = self._arm_asked_at = -math.inf
        self._is_streaming = self._is_cut = False
        self._requests: list[Request] = []
        self._readings: list[tuple[str, Any]] = []
        self._adopted: list[Heartbeat | Parameters] = []

    def receive(
        self, now: float, message: Heartbeat | Charge | Channels | Parameters | Imu | PortStatus
    ) -> None:
        """See `AutopilotLink`."""
        if isinstance(message, PortStatus):
            self._port_error = message.error
        elif isinstance(message, Parameters):
            self._parameters = message
            if self._first_scaling is None:
                self._first_scaling = message.thrust_scaling
        else:
            if now - self._alive_at > _SILENCE:  # PX4 may have failed safe in the meantime
                self._is_streaming, self._listening_since = False, now
            self._alive_at = now
            self._on_report(now, message)

    def send(self, now: float, command: Command) -> list[Setpoint | Request]:
        """See `AutopilotLink`. With no stream PX4 refuses OFFBOARD, even to the pilot."""
        while self._adopted:
            self.receive(now, self._adopted.pop(0))
        self._follow(now, command.thrust > 0)
        messages: list[Setpoint | Request] = [*self._requests]
        self._requests = []
        is_watching = self._state.armed or self._stage in _STARTING or self._is_arming(now)
        if is_watching and now - self._asked_at > _ASKING_PERIOD:
            self._asked_at = now
            messages.append(Request.HEARTBEAT)
        setpoint = self._setpoint(now, command)
        self._is_streaming = setpoint is not None
        if setpoint is not None:
            self._streamed_at = now
            messages.append(setpoint)
        return messages

    def cut(self, now: float) -> None:
        """Asks for a heartbeat, and forces a disarm if that shows no pilot in control."""
        self._is_cut, self._asked_at = True, -math.inf

    def status(self, now: float) -> LinkStatus:
        """See `AutopilotLink`."""
        authority = Authority.COMPUTER if self._state.is_ours else Authority.PILOT
        if not self._state.armed or self._state.system_status == FLIGHT_TERMINATION:
            authority = Authority.NOBODY
        return LinkStatus(authority, self._fault(now), self._stop_reason, self._battery)

    def take_readings(self) -> list[tuple[str, Any]]:
        """See `AutopilotLink`."""
        readings, self._readings = self._readings, []
        return readings

    def adopt(self, handover: str) -> None:
        """See `AutopilotLink`. It counts as heard with the next command."""
        state, values = json.loads(handover)
        self._adopted = [Heartbeat(*state), Parameters(values, thrust_scaling=1.0)]

    def _follow(self, now: float, wants_thrust: bool) -> None:
        stage = self._stage
        if not wants_thrust:
            if stage not in (_Stage.OFF, _Stage.STOPPED):
                self._requests, self._asked_at = [], -math.inf
            self._stage, self._stop_reason = _Stage.OFF, ""
        elif stage is _Stage.OFF:
            self._is_cut = False
            self._enter(_Stage.ARMED if self._state.armed else _Stage.STREAMING, now)
        elif stage in _STARTING and now - self._since > _ANSWER_TIME + _STREAM_TIME:
            refused = "arm" if stage is _Stage.ARMING else "enter OFFBOARD"
            self._stop(
                f"PX4 did not {refused}: its log has the reason. MAVROS discards our set-points "
                "if its thrust_scaling was set after it started"
            )

    def _setpoint(self, now: float, command: Command) -> Setpoint | None:
        state = self._state
        if self._stage is _Stage.ARMED:
            self._thrust_at = now
            share = max(throttle(self._curve, command.thrust), _LEAST_THROTTLE)
            return Setpoint(command.rates_body, share / (self._first_scaling or 1.0))
        if self._stage in _STARTING and now - self._heard_at < _LINK_TIMEOUT:
            self._thrust_at = now
            return Setpoint(np.zeros(3), _LEAST_THROTTLE)
        # Without a stream, an armed PX4 on the ground would go over to the pilot's throttle.
        is_unbroken = self._is_streaming and now - self._streamed_at < _STREAM_GAP
        is_followed = state.is_ours or (not state.armed and self._is_arming(now))
        is_alive = now - self._alive_at < _SILENCE
        return Setpoint(np.zeros(3), 0.0) if is_unbroken and is_followed and is_alive else None

    def _is_unattended(self) -> bool:
        """Whether a failsafe flies it, and has not merely fallen back on a pilot's sticks."""
        state, unheard = self._state, self._alive_at - max(self._radio_at, self._listening_since)
        has_sticks = unheard < _RADIO_TIMEOUT and not state.mode.startswith("AUTO")
        return state.armed and state.system_status == CRITICAL and not has_sticks

    def _is_arming(self, now: float) -> bool:
        return now - self._arm_asked_at < _ANSWER_TIME

    def _on_report(self, now: float, message: Heartbeat | Charge | Channels | Imu) -> None:
        if isinstance(message, Imu):
            self._readings.append(("link_imu", message))
        elif isinstance(message, Charge):
            self._battery = _battery(message.share)
            if message.voltage > 0:
                self._readings.append(("link_battery", message.voltage))
        elif isinstance(message, Channels):
            if now - self._radio_at > _RADIO_TIMEOUT:
                self._switch.requests(now, ())
            if message.pulses and message.rssi:
                self._radio_at = now
                self._readings += self._switch.requests(now, message.pulses)
        else:
            if now - self._heard_at > _LINK_TIMEOUT and not message.armed:
                self._parameters = self._first_scaling = None  # MAVROS may have been restarted
            last, self._state, self._heard_at = self._state, message, now
            self._on_heartbeat(now, last, message)
            if self._hands_over and self._parameters is not None:
                handover = json.dumps([astuple(message), dict(self._parameters.values)])
                self._readings.append(("link_handover", handover))

    def _on_heartbeat(self, now: float, last: Heartbeat, state: Heartbeat) -> None:
        stage = self._stage
        if state.system_status == FLIGHT_TERMINATION:
            self._is_cut = True  # or releasing the switch restarts the motors
            self._stop("the kill switch was engaged")
        elif last.armed and not state.armed and (stage is _Stage.ARMED or last.mode != OFFBOARD):
            self._stop("PX4 was disarmed")
        elif stage in _STARTING:
            self._start_up(now, last, state)
        self._is_cut &= state.is_ours or self._is_unattended()
        if self._is_cut:
            self._requests = [Request.FORCE_DISARM]
        elif self._stage in (_Stage.OFF, _Stage.STOPPED) and state.is_ours:
            # In a net its land detector never fires. After so long at zero thrust, nothing flies.
            is_caught = self._is_streaming and now - self._thrust_at > _IDLE_TIME
            self._requests = [Request.FORCE_DISARM if is_caught else Request.DISARM]

    def _start_up(self, now: float, last: Heartbeat, state: Heartbeat) -> None:
        if state.armed:
            self._enter(_Stage.ARMED, now)
        elif last.mode and state.mode not in (last.mode, OFFBOARD):
            self._stop("the pilot changed mode during the start")
        elif self._stage is _Stage.STREAMING and now - self._since > _STREAM_TIME:
            self._enter(_Stage.SWITCHING, now)
            self._requests = [Request.OFFBOARD]
        elif self._stage is _Stage.SWITCHING and state.mode == OFFBOARD:
            self._enter(_Stage.ARMING, now)
            self._requests, self._arm_asked_at = [Request.ARM], now

    def _enter(self, stage: _Stage, now: float) -> None:
        self._stage, self._since = stage, now

    def _stop(self, reason: str) -> None:
        self._stage, self._stop_reason, self._requests = _Stage.STOPPED, reason, []

    def _fault(self, now: float) -> str:
        if now - self._heard_at > _LINK_TIMEOUT:
            return self._port_error or "no heartbeat from PX4: connect it, or start MAVROS"
        if self._state.system_status == FLIGHT_TERMINATION:
            return "the kill switch is engaged: release it"
        if self._is_unattended():
            return "PX4's failsafe is flying: take over by the mode switch, or call cut_motors"
        if self._parameters is None:
            return "PX4's parameters have not been read yet"
        if self._parameters.thrust_scaling != self._first_scaling:
            return "MAVROS reads setpoint_raw/thrust_scaling only as it starts: restart MAVROS"
        if self._stage is _Stage.OFF and self._state.is_ours:
            return "PX4 is still armed: wait for it to disarm"
        if now - self._radio_at > _RADIO_TIMEOUT:
            return "PX4 has no radio signal: turn the transmitter on, and keep it in range"
        return self._parameters.fault


def _battery(share: float) -> Battery:
    if not share >= 0:
        return Battery.UNKNOWN
    if share < _CRITICAL_CHARGE:
        return Battery.CRITICAL
    return Battery.LOW if share < _LOW_CHARGE else Battery.GOOD
