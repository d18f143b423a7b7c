"""Reads the settings that have no MSP message, through the flight controller's command line."""

from __future__ import annotations

import math
import re

FRAMED_SINCE = (4, 5, 4)  # the first release that runs commands between these two bytes
BEGIN, END = b"\x02", b"\x03"
ENTER, EXIT = b"#", b"\nexit\n"  # for older ones, which reboot on the way out

_SETTINGS = ("msp_override", "serial_update", "yaw_control", "quickrates", "acc_lpf", "gyro_high")
QUERY = "".join(f"get {name}\n" for name in _SETTINGS).encode() + b"status\nrxrange\n"

_PROMPT, _ECHO = b"\r\n# ", b"$M<"
_IN_EVERY_BUILD = b"serial_update_rate_hz"  # so an answer without it has lost its beginning
_LAST_LINE = re.compile(rb"rxrange 3 \d+ \d+\r\n")
_FACTS = re.compile(rb"^(?:\w+ = \w+|rateprofile \d+|rxrange [\d ]+|GYRO[=:].*?)(?=\r?$)", re.M)
_TIMEOUT = 1.0  # s for an answer
_ATTEMPTS = 4  # questions in one visit to the command line
_MAX_TEXT = 4000  # bytes


def facts_in(text: bytes) -> bytes:
    """The lines of an answer that matter, less those that change all the time."""
    return b"\n".join(_FACTS.findall(text.rpartition(BEGIN)[2]))


class CliReader:
    """The command line has no checksum, so an answer counts once it has come twice alike.

    An armed flight controller ignores it.
    """

    def __init__(self) -> None:
        self.is_stale = True  # the settings may have changed since they were read
        self.is_inside = False  # an old firmware's command line is open, and MSP must be silent
        self.has_rebooted = False  # by our leaving it
        self._text = self._facts = b""
        self._confirmed: bytes | None = None
        self._due = -math.inf
        self._attempts = 0
        self._has_echo = False

    def add_bytes(self, data: bytes, stray: bytes) -> None:
        """Takes all that was read, and the part of it that is no MSP."""
        self._has_echo |= _ECHO in data
        self._text = (self._text + stray)[-_MAX_TEXT:]
        last_line = _LAST_LINE.search(self._text)
        if last_line:
            facts, self._text = facts_in(self._text[: last_line.end()]), b""
            self._confirmed = facts if facts == self._facts and _IN_EVERY_BUILD in facts else None
            self._facts, self._due = facts, -math.inf
        elif self.is_inside and not self._attempts and _PROMPT in self._text:
            self._due = -math.inf

    def request(self, now: float, version: tuple[int, ...] | None) -> bytes:
        """What to send, if anything. ``version`` is None unless it is known to be disarmed."""
        has_echo, self._has_echo = self._has_echo, False
        if now < self._due:
            return b""
        text = b""
        if self.is_inside:
            self._attempts += 1
            is_answering = self._due == -math.inf  # it is not, if it was armed just before
            self.is_inside = is_answering and not self._confirmed and self._attempts <= _ATTEMPTS
            self.has_rebooted = not self.is_inside
            text = QUERY if self.is_inside else EXIT
        elif version is None:
            text = EXIT if has_echo else b""  # an earlier program has left it open
        elif self.is_stale and self._confirmed is None:
            self.is_inside, self._attempts = version < FRAMED_SINCE, 0
            text = ENTER if self.is_inside else BEGIN + QUERY + END
        if text:
            self._text, self._due = b"", now + _TIMEOUT
        return text

    def take_answer(self) -> bytes | None:
        """The confirmed facts, once the command line has been left."""
        if self.is_inside or self._confirmed is None:
            return None
        answer, self._confirmed, self._facts, self.is_stale = self._confirmed, None, b"", False
        return answer
