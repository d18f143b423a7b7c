"""A publisher's connection to one subscriber, which never blocks and usually needs no thread."""

from __future__ import annotations

import socket
import threading
from collections import deque
from typing import Any


class DirectConnection:
    """Takes the place of rospy's QueuedConnection, which wakes a thread for every message.

    A message goes straight into the socket. Only while that is full does a thread take over, and
    of the messages that come meanwhile, the newest ``queue`` are kept.
    """

    def __init__(self, transport: Any, queue: int) -> None:
        self._transport, self._socket = transport, transport.socket
        self._socket.setblocking(True)  # with a time-out, Python would wait despite MSG_DONTWAIT
        self._waiting: deque[bytes] = deque(maxlen=queue)
        self._is_full = False
        self._lock = threading.Lock()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write_data(self, data: bytes) -> None:
        """Sends one serialised message. rospy closes the connection if this raises."""
        with self._lock:
            if self._is_full:
                self._waiting.append(data)
                return
            try:
                sent = self._socket.send(data, socket.MSG_DONTWAIT)
            except BlockingIOError:
                sent = 0
            self._count(data)
            if sent < len(data):
                self._is_full = True
                threading.Thread(target=self._drain, args=(data[sent:],), daemon=True).start()

    def _drain(self, data: bytes) -> None:
        while True:
            try:
                self._socket.sendall(data)
            except OSError:
                self._transport.close()
                return
            with self._lock:
                if not self._waiting:
                    self._is_full = False
                    return
                data = self._waiting.popleft()
                self._count(data)

    def _count(self, data: bytes) -> None:
        self._transport.stat_bytes += len(data)
        self._transport.stat_num_msg += 1
