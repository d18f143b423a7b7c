"""The interface between the guard and a flight controller."""

from __future__ import annotations

from typing import Any, Protocol

from racing_common.link_status import LinkStatus
from racing_common.signals import Command


class AutopilotLink(Protocol):
    """One flight controller's protocol, with no I/O. It is built as ``Class(vehicle)``.

    Messages are of the link's own types, such as dataclasses or bytes; a node or a test carries
    them. ``now`` is in seconds and never runs backwards. Every link keeps these rules:

    - It tries to arm once each time that thrust rises from zero, and never while the pilot has
      control. If that fails, or the motors are killed or disarmed from elsewhere, it reports a
      ``stop_reason`` and passes no thrust until it has been sent zero thrust.
    - It reports `Authority.COMPUTER` only once arming is confirmed. The take-off waits for that.
    - It never takes control from the pilot, and never disarms under the pilot. Thrust that is sent
      meanwhile is for the moment of the hand-back.
    """

    def receive(self, now: float, message: Any) -> None:
        """Takes a message from the flight controller."""

    def send(self, now: float, command: Command) -> list[Any]:
        """The messages for a command. It is called at 40 Hz or more; zero thrust is motors off."""

    def cut(self, now: float) -> None:
        """The operator wants the motors off, even in the air. Zero thrust follows."""

    def status(self, now: float) -> LinkStatus:
        """Who has control, and whether the link is fit to fly."""
