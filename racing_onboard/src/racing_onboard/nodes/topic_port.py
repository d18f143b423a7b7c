"""The base of the ports that reach a flight controller through ROS."""

from __future__ import annotations

import abc
from collections import deque
from typing import Any

from racing_common.ros.inbox import Inbox
from racing_common.vehicle import Vehicle


class TopicPort(abc.ABC):
    """A `Port` that both twins can listen to. Any thread may add to `arrived`."""

    def __init__(self) -> None:
        self.arrived: deque[Any] = deque()

    @abc.abstractmethod
    def connect(self, vehicle: Vehicle, inbox: Inbox) -> None:
        """Subscribes and advertises."""

    @abc.abstractmethod
    def write(self, message: Any) -> None:
        """See `Port`."""

    def read(self, now: float) -> list[Any]:
        """See `Port`."""
        return [self.arrived.popleft() for _ in range(len(self.arrived))]

    def close(self) -> None:  # noqa: B027
        """See `Port`."""
