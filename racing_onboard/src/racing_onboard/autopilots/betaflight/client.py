"""Keeps up the conversation with the flight controller: bytes in, bytes out."""

from __future__ import annotations

import contextlib
import math
import struct
from collections import deque
from typing import Mapping

from racing_common.errors import InputError
from racing_common.link_status import Battery
from racing_common.signals import Imu
from racing_onboard.autopilots.betaflight import msp, telemetry
from racing_onboard.autopilots.betaflight.configuration import (
    CLI,
    CLI_BEGIN,
    CLI_END,
    CLI_QUERY,
    IDENTITY,
    SETTINGS,
    Configuration,
    decode_configuration,
    firmware_version,
)
from racing_onboard.autopilots.betaflight.msp import Code, Frame
from racing_onboard.autopilots.betaflight.sticks import Sticks
from racing_onboard.autopilots.betaflight.telemetry import Status

_PERIODS: dict[int, float] = {  # s between requests
    Code.STATUS_EX: 0.019,
    Code.RAW_IMU: 0.004,
    Code.RC: 0.1,
    Code.BATTERY_STATE: 0.2,
    **dict.fromkeys((*IDENTITY, *SETTINGS), 1.0),
    Code.RC_TUNING: 0.2,  # a switch can change the rates in flight
}
_WINDOW = 6  # unanswered requests; more would queue up ahead of our sticks on a slow link
_REPLY_TIMEOUT = 0.1  # s
_SILENCE = 0.25  # s without a status, after which the flight controller counts as lost
_CLI_TIMEOUT = 0.5  # s
_MAX_CLI_ANSWER = 2000  # bytes


class Client:
    """Polls the status, the IMU, the battery and the settings, without ever waiting for a reply.

    MSP's checksum misses one burst of noise in 256, and the CLI has none. Anything but an IMU
    sample therefore counts only once it has come twice alike.
    """

    def __init__(self) -> None:
        self.replies: dict[int, bytes] = {}  # the confirmed settings and status, by message
        self.configuration: Configuration | None = None
        self.sticks: Sticks | None = None
        self.refusal: str | None = None  # why the settings are unusable
        self.status: Status | None = None
        self.heard_at = -math.inf  # when the status was last confirmed
        self.battery, self.voltage = Battery.UNKNOWN, math.nan  # V
        self.is_throttle_closed = False
        self.one_g: int | None = None  # accelerometer counts
        self._parser = msp.Parser()
        self._text = b""
        self._due = dict.fromkeys(_PERIODS, -math.inf)
        self._unanswered: deque[tuple[int, float]] = deque()  # codes, and when they were sent
        self._previous: dict[int, object] = {}
        self._cli_is_stale = True
        self._cli_due = -math.inf

    def adopt(self, replies: Mapping[int, bytes], one_g: int | None) -> None:
        """Takes what another client has read. Some of it cannot be read while armed."""
        self.replies, self.one_g = dict(replies), one_g
        self._decode()
        with contextlib.suppress(KeyError, struct.error):
            self.status = Status.decode(replies[Code.STATUS_EX], replies[Code.BOXIDS])

    def forget_requests(self) -> None:
        """The requests so far were not transmitted, so no reply is to be waited for."""
        self._unanswered.clear()
        self._due = dict.fromkeys(_PERIODS, -math.inf)

    def is_heard(self, now: float) -> bool:
        """Whether `status` is current."""
        return now - self.heard_at < _SILENCE

    def requests(self, now: float) -> bytes:
        """The requests that are due, as far as the link has room for them."""
        while self._unanswered and now - self._unanswered[0][1] > _REPLY_TIMEOUT:
            self._unanswered.popleft()
        if self._wants_cli(now):
            self._cli_due = now + _CLI_TIMEOUT
            return CLI_QUERY
        waiting = {code for code, _ in self._unanswered} - {Code.RAW_IMU}
        due = [code for code in _PERIODS if self._due[code] <= now and code not in waiting]
        room = _WINDOW - len(self._unanswered)
        if len(due) > room:  # the status first, and then whatever has waited longest
            due = sorted(due, key=lambda code: (code != Code.STATUS_EX, self._due[code]))[:room]
        for code in due:
            self._due[code] = now + _PERIODS[code]
            self._unanswered.append((code, now))
        return b"".join(bytes(Frame(code)) for code in due)

    def receive(self, now: float, data: bytes) -> list[Imu]:
        """Takes bytes from the flight controller. IMU samples bear the time of their request."""
        frames, stray = self._parser.feed(data)
        self._add_text(stray)
        samples = []
        for frame in frames:
            asked_at = self._mark_answered(frame.code)
            if frame.direction != msp.REPLY or frame.code not in _PERIODS:
                continue
            with contextlib.suppress(struct.error):  # a short payload is no reply
                if frame.code == Code.RAW_IMU:
                    samples += self._imu(asked_at, frame.payload)
                elif frame.code == Code.BATTERY_STATE:
                    self._add_battery(*telemetry.battery_state(frame.payload))
                elif frame.code == Code.RC:
                    self._add_throttle(telemetry.throttle_stick(frame.payload))
                elif frame.code == Code.STATUS_EX:
                    self._add_status(now, frame.payload)
                elif self._is_confirmed(frame.code, frame.payload):
                    self._add_setting(frame.code, frame.payload)
        return samples

    def _mark_answered(self, code: int) -> float | None:
        """When it was asked for. Replies keep their order, so earlier requests were lost."""
        while any(code == waiting for waiting, _ in self._unanswered):
            answered, asked_at = self._unanswered.popleft()
            if answered == code:
                return asked_at
        return None

    def _is_confirmed(self, code: int, value: object) -> bool:
        """Whether this repeats the previous reply. If not, it is asked for again at once."""
        is_repeat, self._previous[code] = self._previous.get(code) == value, value
        if not is_repeat:
            self._due[code] = -math.inf
        return is_repeat

    def _imu(self, stamp: float | None, payload: bytes) -> list[Imu]:
        if self.one_g is None and self.status is not None and not self.status.is_armed:
            counts = telemetry.one_g_counts(payload)
            self.one_g = counts if self._is_confirmed(Code.RAW_IMU, counts) else None
        if stamp is None or self.one_g is None:
            return []
        return [telemetry.imu_sample(stamp, payload, self.one_g)]

    def _add_battery(self, battery: Battery, voltage: float) -> None:
        if self._is_confirmed(Code.BATTERY_STATE, battery):
            self.battery, self.voltage = battery, voltage

    def _add_throttle(self, stick: int) -> None:
        is_closed = self.configuration is not None and stick < self.configuration.throttle.min_check
        if self._is_confirmed(Code.RC, is_closed):
            self.is_throttle_closed = is_closed

    def _add_status(self, now: float, payload: bytes) -> None:
        if Code.BOXIDS not in self.replies:
            return
        status = Status.decode(payload, self.replies[Code.BOXIDS])
        if not self._is_confirmed(Code.STATUS_EX, status):
            return
        may_have_rebooted = not self.is_heard(now)
        profile = self.configuration.rate_profile if self.configuration else status.rate_profile
        self._cli_is_stale |= may_have_rebooted or profile != status.rate_profile
        if status != self.status:
            self.replies = {**self.replies, Code.STATUS_EX: payload}
        self.status, self.heard_at = status, now

    def _wants_cli(self, now: float) -> bool:
        is_disarmed = self.status is not None and not self.status.is_armed
        is_due = self._cli_is_stale and now >= self._cli_due and self.is_heard(now)
        if not (is_due and is_disarmed):
            return False
        try:
            return bool(firmware_version(self.replies))
        except (InputError, KeyError):  # other firmware could take the text for anything
            return False

    def _add_text(self, text: bytes) -> None:
        *answers, rest = (self._text + text).split(CLI_END)
        self._text = rest[-_MAX_CLI_ANSWER:]
        for answer in answers:
            _, begin, answer = answer.rpartition(CLI_BEGIN)
            if not begin or not self._cli_is_stale:
                continue
            self._cli_due = -math.inf
            if self._is_confirmed(CLI, answer):
                self._cli_is_stale = False
                self._add_setting(CLI, answer)

    def _add_setting(self, code: int, payload: bytes) -> None:
        if self.replies.get(code) != payload:
            self.replies = {**self.replies, code: payload}
            self._decode()

    def _decode(self) -> None:
        """On a refusal the last good settings stay, since the aircraft may be flying on them."""
        try:
            if all(code in self.replies for code in IDENTITY):
                firmware_version(self.replies)
            if all(code in self.replies for code in (*IDENTITY, *SETTINGS, CLI)):
                configuration = decode_configuration(self.replies)
                self.sticks, self.configuration = Sticks(configuration), configuration
            self.refusal = None
        except InputError as error:
            self.refusal = str(error)
