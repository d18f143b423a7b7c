"""Betaflight as an `AutopilotLink`. The pilot arms it and lends us the sticks; we never arm."""

from __future__ import annotations

import json
import math
from typing import Any

from racing_common.link_status import Authority, Battery, LinkStatus
from racing_common.signals import Command
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.betaflight.checks import check_configuration
from racing_onboard.autopilots.betaflight.client import Client
from racing_onboard.autopilots.betaflight.configuration import Configuration
from racing_onboard.autopilots.betaflight.msp import Code, Frame
from racing_onboard.autopilots.betaflight.telemetry import Mode, Status
from racing_onboard.autopilots.link import AutopilotLink, PortStatus
from racing_onboard.autopilots.request_switch import RequestSwitch
from racing_onboard.autopilots.thrust_curve import throttle
from racing_onboard.findings import Grade
from racing_onboard.odometry import hardware_of

NO_REPLY = (
    "no reply from Betaflight: check the cable, and that the port has MSP on at this baud rate"
)
UNREAD = "Betaflight's settings are not read yet: keep it disarmed until they are"
REBOOTING = "Betaflight reboots after its settings are read: keep it disarmed and still"

_REPEAT_TIME = 0.05  # s between two messages that change the arming
_STATUS_AGE = 0.06  # s within which we must have seen our own control, to disarm
_CUT_TIME = 2.0  # s for which a cut waits for that, or for a failsafe to begin
_RELEASE_DELAY = 0.5  # s from disarming to lifting our block on arming
_BATTERY_PERIOD = 0.5  # s between readings
_FAILSAFE_MODES = {Mode.FAILSAFE, Mode.GPS_RESCUE}
_DISARM, _RELEASE = (Frame(Code.SET_ARMING_DISABLED, bytes([block])) for block in (1, 0))


class BetaflightLink(AutopilotLink):
    """Its messages are bytes, in pieces of any size."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.client = Client()
        self._readings: list[tuple[str, Any]] = []
        self._handed_over: object = None
        self._port_error = ""
        self._vehicle, self._thrust_curve = vehicle, hardware_of(vehicle).thrust_curve
        self._checked: Configuration | None = None
        self._bad_setting = ""
        self._stop_reason = ""
        self._has_flown = False  # on our thrust, since we last gained control
        self._cut_at = self._armed_at = self._battery_told_at = -math.inf
        self._switch = RequestSwitch(hardware_of(vehicle).request_channel)
        self._unsent: Frame | None = None  # sticks that wait for their turn

    def receive(self, now: float, message: bytes | PortStatus) -> None:
        """Takes what the port has read."""
        if isinstance(message, PortStatus):
            self._port_error = message.error
            return
        client = self.client
        self._readings += [("link_imu", imu) for imu in client.receive(now, message)]
        has_battery = client.is_heard(now) and client.battery is not Battery.UNKNOWN
        if has_battery and now - self._battery_told_at > _BATTERY_PERIOD:
            self._battery_told_at = now
            self._readings.append(("link_battery", client.voltage))
        has_radio = client.is_heard(now) and client.status is not None and client.status.has_radio
        self._readings += self._switch.requests(now, client.channels if has_radio else ())

    def activate(self, now: float) -> None:
        """See `AutopilotLink`."""
        self.client.forget_requests()
        self._unsent = None

    def poll(self, now: float) -> list[bytes]:
        """Sticks whose turn has come, and the requests that are due."""
        return self._messages(now, None)

    def take_readings(self) -> list[tuple[str, Any]]:
        """The handover holds the settings, some of which can't be read while armed."""
        client, readings, self._readings = self.client, self._readings, []
        if client.configuration is not None and (client.replies, client.one_g) != self._handed_over:
            self._handed_over = client.replies, client.one_g
            replies = {int(code): payload.hex() for code, payload in client.replies.items()}
            handover = json.dumps({"replies": replies, "one_g": client.one_g})
            readings.append(("link_handover", handover))
        return readings

    def adopt(self, handover: str) -> None:
        """See `AutopilotLink`."""
        shared = json.loads(handover)
        replies = {int(code): bytes.fromhex(payload) for code, payload in shared["replies"].items()}
        self.client.adopt(replies, shared["one_g"])

    def send(self, now: float, command: Command) -> list[bytes]:
        """The sticks, any change of arming, and the requests that are due."""
        wants_thrust, status = command.thrust > 0, self.client.status
        if not wants_thrust:
            self._stop_reason = ""
        elif status is not None and not status.is_armed and self.client.is_heard(now):
            self._stop_reason = self._stop_reason or "Betaflight is disarmed" + _reasons(status)
        self._unsent = self._sticks(command)
        return self._messages(now, self._arming(now, wants_thrust))

    def cut(self, now: float) -> None:
        """Disarms at the next zero thrust, unless the pilot has the sticks."""
        self._cut_at = now

    def status(self, now: float) -> LinkStatus:
        """Without replies the last authority stands, as Betaflight may still be getting sticks."""
        authority = self._authority
        return LinkStatus(
            authority,
            self._fault(now),
            self._stop_reason,
            self.client.battery if self.client.is_heard(now) else Battery.UNKNOWN,
            authority is Authority.PILOT and self.client.is_throttle_closed,
        )

    @property
    def _authority(self) -> Authority:
        status = self.client.status
        if status is None or not status.is_armed:
            return Authority.NOBODY
        is_ours = Mode.MSP_OVERRIDE in status.modes and not status.modes & _FAILSAFE_MODES
        return Authority.COMPUTER if is_ours else Authority.PILOT

    def _sticks(self, command: Command) -> Frame | None:
        """Without sticks, Betaflight's override holds them hard over or fails safe, so they are
        always sent. While it is disarmed they stay centred, or it would read stick commands.
        """
        sticks = self.client.sticks
        if sticks is None:
            return None
        if command.thrust <= 0 or self._stop_reason:
            return sticks.closed
        return sticks.flying(command.rates_body, throttle(self._thrust_curve, command.thrust))

    def _arming(self, now: float, wants_thrust: bool) -> Frame | None:
        """A closed throttle leaves the motors idling, so the end of our flight disarms.

        A hand-back to zero thrust does not: the pilot can then take the aircraft again.
        """
        status = self.client.status
        if status is None:
            return None
        if status.is_armed:
            self._armed_at = now
        is_ours = self._authority is Authority.COMPUTER
        if not is_ours:
            self._has_flown = False
        if not is_ours and not _is_failsafe(status):
            self._cut_at = self._cut_at if status.is_armed and not status.has_radio else -math.inf
            # Disarming blocks arming. Once Betaflight has seen that block with the arming switch
            # on, it wants the switch turned off first, so lifting the block cannot arm it.
            is_blocked = "MSP" in status.arming_blocks
            return _RELEASE if is_blocked and now - self._armed_at > _RELEASE_DELAY else None
        if wants_thrust:
            self._has_flown |= is_ours and not self._stop_reason
            return None
        is_over = self._has_flown or now - self._cut_at < _CUT_TIME
        is_sure = now - self.client.heard_at < _STATUS_AGE and not self.client.is_status_changing
        return _DISARM if is_over and is_sure else None

    def _messages(self, now: float, arming: Frame | None) -> list[bytes]:
        pace, data = self.client.pace, b""
        if not self.client.cli.is_inside:
            if arming and pace.take_turn(now, arming.code, _REPEAT_TIME):
                data += bytes(arming)
            if self._unsent and pace.take_turn(now, self._unsent.code):
                data, self._unsent = data + bytes(self._unsent), None
        data += self.client.requests(now)
        return [data] if data else []

    def _fault(self, now: float) -> str:
        client = self.client
        if client.refusal:
            return client.refusal
        if client.cli.is_inside or (client.cli.has_rebooted and not client.is_heard(now)):
            return self._port_error or REBOOTING
        if client.status is None or not client.is_heard(now):
            return self._port_error or NO_REPLY
        if client.configuration is None:
            return UNREAD
        if client.configuration is not self._checked:
            self._checked = client.configuration
            findings = check_configuration(client.configuration, self._vehicle)
            failures = (finding.text for finding in findings if finding.grade is Grade.FAILED)
            self._bad_setting = next((f"Betaflight: {text}" for text in failures), "")
        return self._bad_setting or _status_fault(client.status, client.configuration)


def _is_failsafe(status: Status) -> bool:
    """Whether it flies by itself, with no radio by which the pilot could stop it."""
    return status.is_armed and bool(status.modes & _FAILSAFE_MODES) and not status.has_radio


def _status_fault(status: Status, configuration: Configuration) -> str:
    if _is_failsafe(status):
        return "Betaflight has lost the radio, and its failsafe is flying: cut_motors stops it"
    if not status.has_radio:
        return "Betaflight has no radio signal: turn the transmitter on, and keep it in range"
    if not status.is_armed:
        return f"Betaflight is disarmed{_reasons(status)}: turn MSP OVERRIDE on, and then arm"
    if Mode.MSP_OVERRIDE not in status.modes:
        return ""  # the pilot may fly in any mode
    if status.rate_profile != configuration.rate_profile:
        return "Betaflight's rate profile was changed while armed: change it back, or disarm"
    others = sorted(status.modes - _FAILSAFE_MODES - {Mode.ARM, Mode.MSP_OVERRIDE})
    if others:
        return (
            f"Betaflight's {others[0].label} mode alters our rates: turn it off with the override"
        )
    return ""


def _reasons(status: Status) -> str:
    return f" ({', '.join(status.arming_blocks)})" if status.arming_blocks else ""
