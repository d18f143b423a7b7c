"""Reads all of a node's topics in one thread, and wakes it only for those that can't wait.

rospy gives each connection a thread. Waking one costs more than most callbacks do, and the threads
of a node then queue for the interpreter's lock.
"""

from __future__ import annotations

import mmap
import select
import socket
import threading
import time
from collections import deque
from typing import Any, Callable

import rospy
from rospy.exceptions import TransportException, TransportTerminated
from rospy.impl.registration import get_topic_manager
from rospy.impl.tcpros_base import TCPROSTransport
from rospy.impl.tcpros_pubsub import TCPROSSub

from racing_common.ros import node
from racing_common.stage import Wait

_BUFFER = 2**24  # bytes, more than a socket holds; only the part that is used takes memory
_AFTER_ERROR = 0.01  # s


class Inbox:
    """A node may have one. Each round delivers /clock, then the ordinary topics in the order in
    which they were subscribed to, then the urgent ones."""

    def __init__(self) -> None:
        self._ranks = {rospy.resolve_name("/clock"): (False, -1)}  # urgency, and order
        self._any, self._urgent = select.epoll(), select.epoll()
        self._connections: dict[int, _Connection] = {}
        self._new: deque[_Connection] = deque()
        self._buffer = memoryview(mmap.mmap(-1, _BUFFER))
        self._take_over_connections()

    def subscribe(
        self,
        topic: str,
        kind: Any,
        callback: Callable[[Any], None],
        queue: int = 1,
        urgent: bool = False,
    ) -> None:
        """Of the messages that a publisher has sent since the last round, the newest ``queue``
        are delivered."""
        self._ranks[rospy.resolve_name(topic)] = urgent, len(self._ranks)
        node.subscribe(topic, kind, callback, queue)

    def spin(self, after_round: Callable[[], Wait]) -> None:
        """Delivers messages until shutdown. ``after_round`` is also called when none has come."""
        wait = Wait(0.0, 0.0)
        while not rospy.is_shutdown():
            if wait.least > 0:
                time.sleep(wait.least)
            if wait.most > wait.least:
                self._urgent.poll(wait.most - wait.least, 1)
            self._deliver()
            try:
                wait = after_round()
            except Exception as error:
                node.report_exception(error)
                wait = Wait(0.0, _AFTER_ERROR)

    def _take_over_connections(self) -> None:
        """Parks the thread of each of our topics until its connection ends. rospy still makes,
        closes and remakes connections."""
        receive_once = TCPROSTransport.receive_once

        def receive(transport: Any) -> Any:
            if not (isinstance(transport.protocol, TCPROSSub) and transport.name in self._ranks):
                return receive_once(transport)
            connection = _Connection(transport, self._ranks[transport.name])
            self._new.append(connection)
            raise connection.wait_for_end()

        TCPROSTransport.receive_once = receive

    def _deliver(self) -> None:
        ready = [self._connections[number] for number, _ in self._any.poll(0, 64)]
        while self._new:
            ready.append(connection := self._new.popleft())  # its header may have brought a message
            self._connections[connection.socket.fileno()] = connection
            for poll in self._polls_of(connection):
                poll.register(connection.socket, select.EPOLLIN)
        for connection in sorted(ready, key=lambda each: each.rank):
            try:
                connection.deliver(self._buffer)
            except Exception as error:
                del self._connections[connection.socket.fileno()]
                for poll in self._polls_of(connection):
                    poll.unregister(connection.socket)
                connection.end(error)

    def _polls_of(self, connection: _Connection) -> list[select.epoll]:
        return [self._any, self._urgent] if connection.rank[0] else [self._any]


class _Connection:
    """From one publisher. It has its own handle on the socket, as rospy may close the other."""

    def __init__(self, transport: Any, rank: tuple[bool, int]) -> None:
        self.rank = rank
        self.socket: socket.socket = transport.socket.dup()
        self.socket.setblocking(False)
        self._transport, self._protocol = transport, transport.protocol
        self._unread = transport.read_buff
        self._subscriber = get_topic_manager().get_subscriber_impl(transport.name)
        self._ended = threading.Event()
        self._error: Exception = TransportTerminated()

    def deliver(self, buffer: memoryview) -> None:
        """Reads what has come, and calls back for the messages that are complete."""
        transport = self._transport
        messages: list[Any] = []
        try:
            size = self.socket.recv_into(buffer)
        except BlockingIOError:
            size = None
        self._unread.write(buffer[: size or 0])
        self._protocol.read_messages(self._unread, messages, self.socket)
        transport.stat_bytes += size or 0
        transport.stat_num_msg += len(messages)
        for message in messages:
            message._connection_header = transport.header
            if transport.is_latched:
                transport.latch = message
        self._subscriber.receive_callback(messages, transport)
        if size == 0:
            raise TransportTerminated("the publisher closed the connection")

    def end(self, error: Exception) -> None:
        """Hands the connection back to rospy, which reconnects unless it was closed."""
        is_closed = isinstance(error, TransportTerminated)
        self._error = error if is_closed else TransportException(str(error))
        self.socket.close()
        self._ended.set()

    def wait_for_end(self) -> Exception:
        """Blocks, and then returns what rospy's own reader would have raised."""
        self._ended.wait()
        return self._error
