"""The stand-in Betaflight's serial port: as slow as the firmware's, and with its command line."""

from __future__ import annotations

import math
from typing import Callable

from racing_onboard.autopilots.betaflight import cli, msp
from racing_onboard.autopilots.betaflight.msp import Frame
from racing_sim.stand_in.betaflight_settings import BetaflightSettings

_RECEIVE_BUFFER = 256  # bytes
_BITS = 10  # on the wire, for each byte
_CLI_GUARD = 0.1  # s of silence after "#", before the command line opens
_PROMPT = b"\r\n# "


class Serial:
    """Each cycle of its task serves one message. ``answer`` gives the reply's payload, or None."""

    def __init__(self, settings: BetaflightSettings, answer: Callable[[Frame], bytes | None]):
        self.baud = 115200.0
        self.usb_period = 0.0  # s between deliveries; an F4's USB makes one every 16 ms
        self.is_in_cli = self.wants_reboot = False
        self._settings, self._answer = settings, answer
        self._received, self._sending = bytearray(), bytearray()
        self._parser = msp.Parser()
        self._line: bytearray | None = None  # of the command line
        self._served_at: float | None = None
        self._sent_at = self._delivered_at = -math.inf  # when the last byte is out, and was given
        self._cli_at = math.inf

    def write(self, data: bytes) -> None:
        """What does not fit into its buffer is lost."""
        self._received += data[: _RECEIVE_BUFFER - len(self._received)]

    def reset(self) -> None:
        """As a reboot does."""
        self._received, self._parser, self._line = bytearray(), msp.Parser(), None
        self.is_in_cli = self.wants_reboot = False

    def advance(self, now: float, is_armed: bool) -> bytes:
        """Runs until ``now``, and returns the bytes that have come through by then."""
        cycle = 1 / self._settings["serial_update_rate_hz"]
        first = now - cycle if self._served_at is None else self._served_at
        cycles = int((now - first) / cycle + 1e-6)
        self._served_at = first + cycles * cycle
        for count in range(1, min(cycles, len(self._received)) + 1):
            self._send(first + count * cycle, self._serve(now, is_armed))
        if now >= self._cli_at:
            self.is_in_cli, self._line, self._cli_at = True, bytearray(), math.inf
            self._send(now, b"\r\nEntering CLI Mode\r\n" + _PROMPT)
        if now - self._delivered_at < self.usb_period - 1e-6:
            return b""
        under_way = math.ceil(max(self._sent_at - now, 0) * self.baud / _BITS - 1e-6)
        count, self._delivered_at = max(len(self._sending) - under_way, 0), now
        sent, self._sending = bytes(self._sending[:count]), self._sending[count:]
        return sent

    def _send(self, now: float, data: bytes) -> None:
        self._sending += data
        self._sent_at = max(self._sent_at, now) + len(data) * _BITS / self.baud

    def _serve(self, now: float, is_armed: bool) -> bytes:
        printed = b""
        while self._received:
            byte, self._cli_at = bytes([self._received.pop(0)]), math.inf
            if self._line is not None:
                printed += self._type(self._line, byte)
                if self._line is None:
                    break
                continue
            frames, stray = self._parser.feed(byte)
            if stray == cli.ENTER and not is_armed:
                self._cli_at = now + _CLI_GUARD
            elif stray == cli.BEGIN and not is_armed and self._settings.version >= cli.FRAMED_SINCE:
                self._line, printed = bytearray(), cli.BEGIN
            for frame in frames:
                payload = self._answer(frame)
                direction = msp.REFUSAL if payload is None else msp.REPLY
                return bytes(Frame(frame.code, payload or b"", direction))
        return printed

    def _type(self, line: bytearray, byte: bytes) -> bytes:
        if byte == cli.END and not self.is_in_cli:
            self._line = None
            return cli.END
        if byte != b"\n":
            line += byte
            return byte if self.is_in_cli and b" " <= byte <= b"~" else b""
        command, self._line = line.decode("latin-1"), bytearray()
        self.wants_reboot |= command == "exit"
        printed = b"" if self.wants_reboot else self._settings.run(command).encode("latin-1")
        return b"\r\n" + printed + _PROMPT if self.is_in_cli else printed
