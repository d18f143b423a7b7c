"""A UDP socket that never waits."""

from __future__ import annotations

import contextlib
import re
import socket

from racing_common.errors import InputError
from racing_onboard.autopilots.link import PortStatus

_READ_SIZE = 4096  # bytes
_MAX_DATAGRAMS = 64  # in one read


class UdpPort:
    """A `FilePort` for bytes.

    With ``udpin:HOST:PORT`` it listens there, and answers the first sender. With
    ``udpout:HOST:PORT`` it sends there. A standby may listen where a frozen output still does,
    and then gets the datagrams.
    """

    def __init__(self, address: str) -> None:
        match = re.fullmatch(r"udp(in|out):([\w.-]+):([0-9]{1,5})", address)
        if not match or not 0 < int(match[3]) < 2**16:
            raise InputError(f"link: '{address}' is not udpin:HOST:PORT or udpout:HOST:PORT")
        try:  # once, because a look-up can block
            self._place = socket.gethostbyname(match[2]), int(match[3])
        except (OSError, UnicodeError):
            raise InputError(f"link: the host of '{address}' is unknown") from None
        self._address, self._listens = address, match[1] == "in"
        self._peer = None if self._listens else self._place
        self._socket: socket.socket | None = None
        self._error = ""

    def read(self, now: float) -> list[bytes | PortStatus]:
        """See `Port`."""
        messages: list[bytes | PortStatus] = []
        error = ""
        try:
            self._socket = self._socket or self._open()
            for _ in range(_MAX_DATAGRAMS):
                data, sender = self._socket.recvfrom(_READ_SIZE)
                messages.append(data)
                self._peer = self._peer or sender
        except BlockingIOError:
            pass
        except OSError as failure:
            error = f"{self._address}: {failure.strerror}: check the link's address"
        if error != self._error:
            self._error = error
            messages.append(PortStatus(error))
        return messages

    def write(self, message: bytes) -> None:
        """See `Port`."""
        if self._socket is not None and self._peer is not None:
            with contextlib.suppress(OSError):  # the silence that follows is reported
                self._socket.sendto(message, self._peer)

    def fileno(self) -> int | None:
        """See `FilePort`."""
        return self._socket.fileno() if self._socket else None

    def close(self) -> None:
        """See `Port`."""
        if self._socket is not None:
            self._socket.close()
        self._socket = None

    def _open(self) -> socket.socket:
        with contextlib.ExitStack() as on_failure:
            opened = on_failure.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            opened.setblocking(False)
            if self._listens:
                opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                opened.bind(self._place)
            on_failure.pop_all()
        return opened
