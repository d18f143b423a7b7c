"""Keeps up the conversation with the flight controller: bytes in, bytes out."""

from __future__ import annotations

import contextlib
import math
import struct
from typing import Mapping

from racing_common.errors import InputError
from racing_common.link_status import Battery
from racing_common.signals import Imu
from racing_onboard.autopilots.betaflight import msp, telemetry
from racing_onboard.autopilots.betaflight.cli import FRAMED_SINCE, CliReader
from racing_onboard.autopilots.betaflight.configuration import (
    CLI,
    IDENTITY,
    SETTINGS,
    Configuration,
    decode_configuration,
    firmware_version,
)
from racing_onboard.autopilots.betaflight.msp import Code
from racing_onboard.autopilots.betaflight.polling import Pace, Questions
from racing_onboard.autopilots.betaflight.sensors import ImuDecoder, one_g_counts
from racing_onboard.autopilots.betaflight.sticks import Sticks
from racing_onboard.autopilots.betaflight.telemetry import Status

_SILENCE = 0.25  # s without a status, after which the flight controller counts as lost


class Client:
    """Polls the status, the IMU, the battery and the settings, without ever waiting for a reply.

    MSP's checksum misses one burst of noise in 256. Anything but an IMU sample therefore counts
    only once it has come twice alike.
    """

    def __init__(self) -> None:
        self.replies: dict[int, bytes] = {}  # the confirmed settings and status, by message
        self.configuration: Configuration | None = None
        self.sticks: Sticks | None = None
        self.refusal: str | None = None  # why the settings are unusable
        self.status: Status | None = None
        self.heard_at = -math.inf  # when the status was last confirmed
        self.battery, self.voltage = Battery.UNKNOWN, math.nan  # V
        self.channels: tuple[int, ...] = ()  # µs: roll, pitch, yaw, throttle and the switches
        self.is_throttle_closed = False
        self.one_g: int | None = None  # accelerometer counts
        self.pace, self.cli = Pace(), CliReader()
        self._questions, self._parser = Questions(self.pace), msp.Parser()
        self._version: tuple[int, ...] | None = None
        self._wants_mode_ids = True
        self._imu: ImuDecoder | None = None
        self._previous: dict[int, object] = {}
        self._began_at = -math.inf  # when the first bytes of an unfinished frame came

    def adopt(self, replies: Mapping[int, bytes], one_g: int | None) -> None:
        """Takes what another client has read. Some of it cannot be read while armed."""
        self.replies, self.one_g, self.cli.is_stale = dict(replies), one_g, False
        self._wants_mode_ids = False
        self._decode()
        with contextlib.suppress(KeyError, struct.error):
            self.status = Status.decode(replies[Code.STATUS_EX], replies[Code.BOXIDS])

    def forget_requests(self) -> None:
        """The requests so far were not transmitted, so no reply is to be waited for."""
        self.pace.clear()
        self._questions = Questions(self.pace)

    def is_heard(self, now: float) -> bool:
        """Whether `status` is current."""
        return now - self.heard_at < _SILENCE

    @property
    def is_status_changing(self) -> bool:
        """Whether the latest reply differs from `status`, and is yet to be confirmed."""
        return self._previous.get(Code.STATUS_EX, self.status) != self.status

    def requests(self, now: float) -> bytes:
        """The request that is due, if the link has room for it."""
        is_disarmed = self.status is not None and not self.status.is_armed and self.is_heard(now)
        text = self.cli.request(now, self._version if is_disarmed else None)
        answer = self.cli.take_answer()
        if answer is not None:
            self._add_setting(CLI, answer)
        if text or self.cli.is_inside:
            return text
        # Other firmware is only asked what it is, and 2026.6 won't bundle the modes' ids.
        alone = IDENTITY if self._version is None else (Code.BOXIDS,) * self._wants_mode_ids
        query = self._questions.ask(now, alone)
        return bytes(query) if query else b""

    def receive(self, now: float, data: bytes) -> list[Imu]:
        """Takes bytes from the flight controller."""
        began_at = self._began_at if self._parser.is_within_frame else now
        frames, stray = self._parser.feed(data)
        self._began_at = now if frames else began_at
        self.cli.add_bytes(data, stray)
        samples = []
        for frame in frames:
            if frame.direction == msp.REPLY and frame.code == Code.MULTIPLE_MSP:
                stamp, answers = self._questions.answers(frame.payload, began_at)
                for code, payload in answers:
                    with contextlib.suppress(struct.error):  # a short payload is no reply
                        samples += self._add(now, stamp, code, payload)
            elif frame.direction == msp.REPLY and frame.code in (*IDENTITY, Code.BOXIDS):
                self._add(now, now, frame.code, frame.payload)
            began_at = now
        return samples

    def _add(self, now: float, stamp: float, code: int, payload: bytes) -> list[Imu]:
        if code == Code.RAW_IMU:
            return self._samples(stamp, payload)
        if code == Code.BATTERY_STATE:
            battery, voltage = telemetry.battery_state(payload)
            if self._is_confirmed(code, battery):
                self.battery, self.voltage = battery, voltage
        elif code == Code.RC:
            self._add_channels(telemetry.channels(payload))
        elif code == Code.STATUS_EX:
            self._add_status(now, payload)
        elif self._is_confirmed(code, payload):
            self._add_setting(code, payload)
            self._wants_mode_ids &= code != Code.BOXIDS
        return []

    def _is_confirmed(self, code: int, value: object) -> bool:
        """Whether this repeats the previous reply. If not, it is asked for again at once."""
        is_repeat, self._previous[code] = self._previous.get(code) == value, value
        if not is_repeat:
            self._questions.repeat(code)
        return is_repeat

    def _samples(self, stamp: float, payload: bytes) -> list[Imu]:
        if self.one_g is None and self.status is not None and not self.status.is_armed:
            counts = one_g_counts(payload)
            self.one_g = counts if self._is_confirmed(Code.RAW_IMU, counts) else None
        settings = self.configuration
        if self._imu is None and self.one_g and settings and settings.gyroscope.unit:
            cutoff = settings.accelerometer_cutoff
            self._imu = ImuDecoder(settings.gyroscope.unit, self.one_g, cutoff)
        return [self._imu.decode(stamp, payload)] if self._imu else []

    def _add_channels(self, channels: tuple[int, ...]) -> None:
        settings, self.channels = self.configuration, channels
        is_closed = settings is not None and channels[3] < settings.throttle.min_check
        if self._is_confirmed(Code.RC, is_closed):
            self.is_throttle_closed = is_closed

    def _add_status(self, now: float, payload: bytes) -> None:
        if Code.BOXIDS not in self.replies:
            return
        status = Status.decode(payload, self.replies[Code.BOXIDS])
        if not self._is_confirmed(Code.STATUS_EX, status):
            return
        if not self.is_heard(now):
            # Old firmware reboots to be read, so there a mere silence is not reason enough.
            is_free = self._version is not None and self._version >= FRAMED_SINCE
            has_booted = "BOOTGRACE" in status.arming_blocks and not self.cli.has_rebooted
            self.cli.is_stale |= is_free or has_booted
            self.cli.has_rebooted, self._wants_mode_ids = False, not status.is_armed
        if self.configuration and self.configuration.rate_profile != status.rate_profile:
            self.cli.is_stale = True
        if status != self.status:
            self.replies = {**self.replies, Code.STATUS_EX: payload}
        self.status, self.heard_at = status, now

    def _add_setting(self, code: int, payload: bytes) -> None:
        if self.replies.get(code) != payload:
            self.replies = {**self.replies, code: payload}
            self._decode()

    def _decode(self) -> None:
        """On a refusal the last good settings stay, since the aircraft may be flying on them."""
        try:
            if all(code in self.replies for code in IDENTITY):
                self._version = None
                self._version = firmware_version(self.replies)
            if all(code in self.replies for code in (*IDENTITY, *SETTINGS, CLI)):
                configuration = decode_configuration(self.replies)
                if configuration != self.configuration:
                    self.sticks, self.configuration = Sticks(configuration), configuration
                    self.pace.cycle, self._imu = 1 / configuration.serial_rate, None
            self.refusal = None
        except InputError as error:
            self.refusal = str(error)
