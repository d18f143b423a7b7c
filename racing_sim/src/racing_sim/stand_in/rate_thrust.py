"""A stand-in for a receiver of mav_msgs/RateThrust that keeps the contract in docs/drone.md."""

from __future__ import annotations

import math

from racing_common.link_status import Authority
from racing_common.signals import Command
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.rate_thrust import RadioOverride
from racing_sim.stand_in.autopilot import OFF, Aircraft, Radio

_TIMEOUT = 0.5  # s without a command, after which the motors stop


class RateThrustReceiver:
    """A `StandInAutopilot`."""

    has_kill_switch = False

    def __init__(self, vehicle: Vehicle) -> None:
        self.command, self._received = OFF, -math.inf
        self._is_overridden = False

    @property
    def authority(self) -> Authority:
        """See `StandInAutopilot`."""
        if self._is_overridden:
            return Authority.PILOT
        return Authority.COMPUTER if self.command.thrust > 0 else Authority.NOBODY

    def receive(self, now: float, message: Command) -> None:
        """See `StandInAutopilot`."""
        self.command, self._received = message, now

    def step(self, now: float, radio: Radio, aircraft: Aircraft) -> list[RadioOverride]:
        """See `StandInAutopilot`."""
        if now - self._received > _TIMEOUT:
            self.command = OFF
        was, self._is_overridden = self._is_overridden, radio.is_on and radio.takes_over
        return [] if was == self._is_overridden else [RadioOverride(self._is_overridden)]
