"""Framing of the MultiWii Serial Protocol (MSP), version 1.

Version 2 is avoided on purpose. Betaflight 4.5 does not bound its 16-bit length, so one corrupted
header could make the flight controller swallow up to 64 kB of later commands.
"""

from __future__ import annotations

import enum
import functools
import operator
from dataclasses import dataclass

REQUEST, REPLY, REFUSAL = b"<", b">", b"!"

_PREAMBLE = b"$M"
_HEADER_SIZE = 5  # bytes: the preamble, direction, payload size and code
_MAX_PAYLOAD = 192  # bytes: the firmware's limit for a request, and more than any reply we ask for


class Code(enum.IntEnum):
    """The messages that we use."""

    FC_VARIANT = 2
    FC_VERSION = 3
    MODE_RANGES = 34
    FEATURE_CONFIG = 36
    RX_CONFIG = 44
    RSSI_CONFIG = 50
    RX_MAP = 64
    SET_ARMING_DISABLED = 99
    RAW_IMU = 102
    RC = 105
    RC_TUNING = 111
    BOXIDS = 119
    RC_DEADBAND = 125
    BATTERY_STATE = 130
    STATUS_EX = 150
    SET_RAW_RC = 200
    MULTIPLE_MSP = 230
    MODE_RANGES_EXTRA = 238


@dataclass(frozen=True)
class Frame:
    """One message."""

    code: int
    payload: bytes = b""
    direction: bytes = REQUEST

    def __bytes__(self) -> bytes:
        body = bytes([len(self.payload), self.code]) + self.payload
        return _PREAMBLE + self.direction + body + bytes([_checksum(body)])


class Parser:
    """Finds the frames in a byte stream, however it is split up or corrupted."""

    def __init__(self) -> None:
        self._pending = b""  # the start of what may become a frame

    @property
    def is_within_frame(self) -> bool:
        """Whether the last bytes may be the start of a frame."""
        return bool(self._pending)

    def feed(self, data: bytes) -> tuple[list[Frame], bytes]:
        """The frames that ``data`` completes, and the bytes found to be part of no frame."""
        stream, frames, stray = self._pending + data, [], bytearray()
        at = 0
        while at < len(stream):
            size = _frame_size(stream[at : at + _HEADER_SIZE])
            if at + size > len(stream):
                break
            raw = stream[at : at + size]
            if raw and _checksum(raw[3:]) == 0:
                frames.append(Frame(raw[4], raw[_HEADER_SIZE:-1], raw[2:3]))
                at += size
            else:  # Skip one byte only: a true frame may begin inside a false one.
                stray.append(stream[at])
                at += 1
        self._pending = stream[at:]
        return frames, bytes(stray)


def unbundle(payload: bytes) -> list[bytes]:
    """The replies inside an MSP_MULTIPLE_MSP, each of which follows its size."""
    parts, at = [], 0
    while at < len(payload):
        parts.append(payload[at + 1 : at + 1 + payload[at]])
        at += 1 + payload[at]
    return parts


def _frame_size(header: bytes) -> int:
    """The least size of a frame that begins with these bytes, or 0 if none does."""
    size = header[3] if len(header) > 3 else 0
    is_frame = (
        _PREAMBLE.startswith(header[:2])
        and header[2:3] in (b"", REQUEST, REPLY, REFUSAL)
        and size <= _MAX_PAYLOAD
    )
    return _HEADER_SIZE + size + 1 if is_frame else 0


def _checksum(body: bytes) -> int:
    return functools.reduce(operator.xor, body, 0)
