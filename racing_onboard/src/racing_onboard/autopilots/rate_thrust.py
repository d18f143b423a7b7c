"""A receiver of the user's own, which takes thrust and body rates as they are."""

from __future__ import annotations

from dataclasses import dataclass

from racing_common.link_status import Authority, LinkStatus
from racing_common.signals import Command
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.link import AutopilotLink


@dataclass(frozen=True)
class RadioOverride:
    """The Bool that the receiver publishes on radio_override."""

    in_control: bool


class RateThrustLink(AutopilotLink):
    """Any thrust arms the receiver at once, and zero thrust disarms it."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._status = LinkStatus()

    def receive(self, now: float, message: RadioOverride) -> None:
        """See `AutopilotLink`."""
        self._status = LinkStatus(Authority.PILOT if message.in_control else Authority.COMPUTER)

    def send(self, now: float, command: Command) -> list[Command]:
        """See `AutopilotLink`."""
        return [command]

    def status(self, now: float) -> LinkStatus:
        """See `AutopilotLink`."""
        return self._status
