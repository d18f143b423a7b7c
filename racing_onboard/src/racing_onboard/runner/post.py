"""Messages between the processes of one flight program. Sending never waits for a receiver."""

from __future__ import annotations

import pickle
import select
import socket
import time
from collections import defaultdict
from typing import Any, Callable, Collection, Iterable, Mapping, NamedTuple

_BUFFER = 2**22  # bytes asked for; Linux may grant less
_LARGEST = 2**18  # bytes in one message: a map of over a thousand gates
_LANDING_TIME = 60.0  # s for which a process stays in flight after it was told to end


class Message(NamedTuple):
    """One value on a topic."""

    topic: str
    value: Any
    sender: str  # a stage's name, or else a process's
    time: float  # s, when it was sent


class Network:
    """A socket for each process. Make it before they are forked, so that all inherit every one."""

    def __init__(self, takes: Mapping[str, Collection[str]]) -> None:
        self.boxes: dict[str, socket.socket] = {}
        self.routes: dict[str, dict[str, socket.socket]] = defaultdict(dict)
        for name, topics in takes.items():
            slot, self.boxes[name] = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
            slot.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER)
            for topic in {*topics, "in_flight"}:
                self.routes[topic][name] = slot


class Post:
    """One process's end of a `Network`.

    While a receiver is behind, only the newest message of each topic is kept for it. The end of the
    file ``lifeline`` tells the process to end, which it does once the aircraft is down.
    """

    def __init__(
        self, network: Network, name: str, now: Callable[[], float], lifeline: int | None = None
    ) -> None:
        self.name, self.now = name, now
        self.in_flight = False
        self.told_to_end_at: float | None = None  # s on the monotonic clock
        self._routes, self._box, self._lifeline = network.routes, network.boxes[name], lifeline
        self._unsent: dict[tuple[socket.socket, str], bytes] = {}
        self._buffer = memoryview(bytearray(_LARGEST))

    @property
    def is_over(self) -> bool:
        """Whether the process should end now."""
        if self.told_to_end_at is None:
            return False
        return not self.in_flight or time.monotonic() > self.told_to_end_at + _LANDING_TIME

    def send(self, topic: str, value: Any, sender: str = "") -> None:
        """Sends to every other process that takes the topic."""
        if topic == "in_flight":
            self.in_flight = value
        slots = [slot for name, slot in self._routes.get(topic, {}).items() if name != self.name]
        if slots:
            data = pickle.dumps((topic, value, sender or self.name, self.now()), protocol=5)
            for slot in slots:
                self._offer(slot, topic, data)

    def wait(self, seconds: float, others: Iterable[int] = ()) -> list[int]:
        """Sleeps until a message comes or another file can be read. Returns those that can."""
        files = [self._box.fileno(), *others]
        if self._lifeline is not None:
            files.append(self._lifeline)
        ready: list[int] = select.select(files, [], [], max(seconds, 0.0))[0]
        if self._lifeline in ready:
            self._lifeline, self.told_to_end_at = None, time.monotonic()
        return ready

    def rest(self, seconds: float) -> None:
        """Sleeps, whatever comes meanwhile."""
        time.sleep(seconds)
        self.wait(0.0)

    def receive(self) -> list[Message]:
        """The messages that have come."""
        for (slot, topic), data in list(self._unsent.items()):
            self._offer(slot, topic, data)
        messages: list[Message] = []
        while True:
            try:
                size = self._box.recv_into(self._buffer, _LARGEST, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return messages
            messages.append(message := Message(*pickle.loads(self._buffer[:size])))
            if message.topic == "in_flight":
                self.in_flight = message.value

    def _offer(self, slot: socket.socket, topic: str, data: bytes) -> None:
        self._unsent.pop((slot, topic), None)
        try:
            slot.send(data, socket.MSG_DONTWAIT)
        except BlockingIOError:
            self._unsent[slot, topic] = data
