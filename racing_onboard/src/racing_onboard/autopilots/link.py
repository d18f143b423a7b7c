"""The interface between the guard and a flight controller."""

from __future__ import annotations

import abc
from dataclasses import dataclass
from typing import Any, Protocol

from racing_common.link_status import LinkStatus
from racing_common.signals import Command


class AutopilotLink(abc.ABC):
    """One flight controller's protocol, with no I/O. It is built as ``Class(vehicle)``.

    Messages are of the link's own types, such as dataclasses or bytes; a `Port` carries
    them. ``now`` is in seconds and never runs backwards. Every link keeps these rules:

    - It tries to arm once each time that thrust rises from zero, and never while the pilot has
      control. If that fails, or the motors are killed or disarmed from elsewhere, it reports a
      ``stop_reason`` and passes no thrust until it has been sent zero thrust.
    - It reports `Authority.COMPUTER` only once arming is confirmed. The take-off waits for that.
    - It never takes control from the pilot, and never disarms under the pilot. Thrust that is sent
      meanwhile is for the moment of the hand-back.
    """

    @abc.abstractmethod
    def receive(self, now: float, message: Any) -> None:
        """Takes a message from the flight controller."""

    @abc.abstractmethod
    def send(self, now: float, command: Command) -> list[Any]:
        """The messages for a command. It is called at 40 Hz or more; zero thrust is motors off."""

    @abc.abstractmethod
    def status(self, now: float) -> LinkStatus:
        """Who has control, and whether the link is fit to fly."""

    def cut(self, now: float) -> None:  # noqa: B027
        """The operator wants the motors off, even in the air. Zero thrust follows."""

    def activate(self, now: float) -> None:  # noqa: B027
        """This twin begins to transmit. Whatever it sent before was dropped."""

    def poll(self, now: float) -> list[Any]:
        """What must be sent besides commands. The active twin asks every 5 ms or so."""
        return []

    def take_readings(self) -> list[tuple[str, Any]]:
        """Topics and values since the last call: "link_imu", an `Imu` stamped on the link's clock;
        "link_battery", in volts; "link_handover", for the standby to `adopt`; and "request", which
        is "start", "hold" or "land", from a switch on the radio."""
        return []

    def adopt(self, handover: str) -> None:  # noqa: B027
        """The standby takes what the active twin has learnt from the flight controller."""


@dataclass(frozen=True)
class PortStatus:
    """The message by which a `Port` tells its link that it has failed, or works again."""

    error: str  # the cause and the fix; empty if there is none


class Port(Protocol):
    """Whatever carries a link's messages. None of its methods may block."""

    def read(self, now: float) -> list[Any]:
        """The messages that have arrived. It opens the port, and again after any failure."""

    def write(self, message: Any) -> None:
        """Sends now or never: a late command is worse than a lost one."""

    def close(self) -> None:
        """Leaves the port to others, until the next `read`."""


class FilePort(Port, Protocol):
    """A `Port` that a runner can sleep on."""

    def fileno(self) -> int | None:
        """What becomes readable when a message arrives; None while it is closed."""
