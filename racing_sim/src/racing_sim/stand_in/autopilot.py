"""The interface of a stand-in flight controller, and what surrounds one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from racing_common.link_status import Authority
from racing_common.signals import Command, Imu

OFF = Command(0.0, 0.0, np.zeros(3))


@dataclass(frozen=True)
class Radio:
    """The pilot's transmitter. Each stand-in maps this onto its own switches."""

    is_on: bool = True
    takes_over: bool = False  # the pilot wants control, and arms if that is needed
    kills: bool = False  # the kill switch, where the flight controller has one
    throttle: float = 0.0  # 0 to 1
    request_pulse: int = 1500  # µs, of the switch that lands, holds and starts


@dataclass(frozen=True)
class Aircraft:
    """What a flight controller senses of its aircraft."""

    imu: Imu  # along the body's axes
    is_landed: bool = True
    charge: float = 1.0  # of the battery, 0 to 1
    tilt: float = 0.0  # rad from level


class StandInAutopilot(Protocol):
    """The far end of an `AutopilotLink`, with no I/O. It is built as ``Class(vehicle)``."""

    has_kill_switch: bool

    @property
    def authority(self) -> Authority:
        """Whose commands reach the motors. With `Authority.NOBODY` they stand still."""

    @property
    def command(self) -> Command:
        """What its rate loop is given while the computer has control."""

    def receive(self, now: float, message: Any) -> None:
        """Takes a message from the link."""

    def step(self, now: float, radio: Radio, aircraft: Aircraft) -> list[Any]:
        """Runs at 100 Hz or more; returns the messages for the link."""


class Served(Protocol):
    """A stand-in behind the interface of the real flight controller."""

    @property
    def stand_in(self) -> StandInAutopilot:
        """The flight controller."""

    def step(self, now: float, radio: Radio, aircraft: Aircraft) -> None:
        """Gives it what has arrived, runs it, and sends its answers."""


class Server(Served, Protocol):
    """A `Served` that needs no ROS."""

    spec: str  # what `open_link` takes, to reach it

    def close(self) -> None:
        """Removes the port."""
