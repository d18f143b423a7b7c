"""A serial device or a TCP connection. Once it is open, nothing here waits."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import math
import os
import re
import socket
import termios
import tty

from racing_common.errors import InputError
from racing_onboard.autopilots.link import PortStatus

_DEFAULT_BAUD = 115200  # Betaflight's own default; USB ignores it
_BAUDS = (115200, 230400, 460800, 500000, 921600, 1000000, 1500000, 2000000)
_RETRY_TIME = 0.02  # s between attempts to open
_READ_SIZE = 4096  # bytes
_FIXES = {
    errno.ENOENT: "connect the flight controller, or name its port",
    errno.EACCES: "join the group that owns it, usually dialout",
    errno.ENOTTY: "name a serial device",
    errno.EBUSY: "close the Configurator, or whatever else has it open",
    errno.EWOULDBLOCK: "drone.launch or race check is using it; end that first",
}


class SerialPort:
    """A `Port` for bytes.

    ``address`` is ``DEVICE``, ``DEVICE:BAUD`` or ``tcp://HOST:PORT``. The command output and its
    standby may share a device, since a frozen output never lets go of it. An ``exclusive`` user
    is refused while either has it open, so that it cannot steal their replies in flight.
    """

    def __init__(self, address: str, exclusive: bool = False) -> None:
        self.address = address
        self.error: str | None = None  # why it is not open, and the fix
        self._told_error: str | None = None
        self._lock = fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH
        self._peer = _peer(address) if "://" in address else None
        self._device = None if self._peer else _device(address)
        self._descriptor: int | None = None
        self._tried_at = -math.inf

    def read(self, now: float) -> list[bytes | PortStatus]:
        """See `Port`."""
        data = self._read(now)
        messages: list[bytes | PortStatus] = [data] if data else []
        if self.error != self._told_error:
            self._told_error = self.error
            messages.append(PortStatus(self.error or ""))
        return messages

    def _read(self, now: float) -> bytes:
        if self._descriptor is None and abs(now - self._tried_at) >= _RETRY_TIME:
            self._tried_at = now
            self._open()
        if self._descriptor is None:
            return b""
        try:
            data = os.read(self._descriptor, _READ_SIZE)
        except BlockingIOError:
            return b""
        except OSError as error:
            self._fail(error)
            return b""
        if not data:
            self._fail(OSError(errno.ECONNRESET, "the other end has closed"))
        self.error = None if data else self.error
        return data

    def write(self, message: bytes) -> None:
        """See `Port`."""
        if self._descriptor is None:
            return
        try:
            with contextlib.suppress(BlockingIOError):
                os.write(self._descriptor, message)
        except OSError as error:
            self._fail(error)

    def fileno(self) -> int | None:
        """See `FilePort`."""
        return self._descriptor

    def close(self) -> None:
        """See `Port`."""
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(descriptor)

    def _open(self) -> None:
        try:
            if self._device is not None:
                self._open_device(*self._device)
            elif self._peer is not None:
                with socket.socket() as connection:
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    connection.setblocking(False)
                    with contextlib.suppress(BlockingIOError):  # a refusal shows in `read`
                        connection.connect(self._peer)
                    self._descriptor = connection.detach()
        except termios.error as error:
            self._fail(OSError(*error.args))
        except OSError as error:
            self._fail(error)

    def _open_device(self, path: str, speed: int) -> None:
        self._descriptor = descriptor = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        fcntl.flock(descriptor, self._lock | fcntl.LOCK_NB)
        tty.setraw(descriptor, termios.TCSANOW)
        modes = termios.tcgetattr(descriptor)
        modes[tty.IFLAG] = 0  # no translation of line ends, and no software flow control
        modes[tty.CFLAG] = termios.CS8 | termios.CLOCAL | termios.CREAD
        modes[tty.ISPEED] = modes[tty.OSPEED] = speed
        termios.tcsetattr(descriptor, termios.TCSANOW, modes)
        termios.tcflush(descriptor, termios.TCIFLUSH)  # replies to an earlier user are stale
        self.error = None

    def _fail(self, error: OSError) -> None:
        fix = _FIXES.get(error.errno or 0, "check the connection to the flight controller")
        self.error = f"{self.address}: {error.strerror}: {fix}"
        self.close()


def _peer(address: str) -> tuple[str, int]:
    """The name is looked up here, once, because a look-up can block."""
    match = re.fullmatch(r"tcp://([\w.-]+):([0-9]{1,5})", address)
    if not match or not 0 < int(match[2]) < 2**16:
        raise InputError(f"port: '{address}' is not DEVICE, DEVICE:BAUD or tcp://HOST:PORT")
    try:
        return socket.gethostbyname(match[1]), int(match[2])
    except (OSError, UnicodeError):
        raise InputError(f"port: the host of '{address}' is unknown") from None


def _device(address: str) -> tuple[str, int]:
    """The path, and the termios constant for the baud rate."""
    match = re.fullmatch(r"(.+):([0-9]{1,9})", address)
    path, baud = (match[1], int(match[2])) if match else (address, _DEFAULT_BAUD)
    if baud not in _BAUDS:
        choices = ", ".join(map(str, _BAUDS))
        raise InputError(f"port: '{address}' asks for {baud} baud; the choices are {choices}")
    return path, getattr(termios, f"B{baud}")
