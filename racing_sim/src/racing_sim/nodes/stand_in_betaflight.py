"""Puts the stand-in Betaflight behind a serial port: a pseudo-terminal, linked from ``~port``."""

from __future__ import annotations

import contextlib
import os
import tty
from pathlib import Path

import rospy

from racing_common.errors import InputError
from racing_common.vehicle import Vehicle
from racing_sim.nodes.stand_in_autopilots import AutopilotPort
from racing_sim.stand_in.autopilot import Aircraft, Radio
from racing_sim.stand_in.betaflight import BetaflightStandIn

_READ_SIZE = 4096  # bytes


class BetaflightPort(AutopilotPort):
    """Both ends stay open, so that the line outlives a command output, as a UART does."""

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(BetaflightStandIn(vehicle))
        self._line, terminal = os.openpty()
        os.set_blocking(self._line, False)
        tty.setraw(terminal)
        path = Path(rospy.get_param("~port")).absolute()
        try:
            if path.is_symlink() and not path.exists():  # left by a stand-in that was killed
                path.unlink()
            # Through /proc, such a leftover cannot come to point at somebody's terminal.
            path.symlink_to(f"/proc/{os.getpid()}/fd/{terminal}")
        except OSError as error:
            raise InputError(f"{path}: cannot make the stand-in's port: {error.strerror}") from None
        rospy.on_shutdown(path.unlink)

    def transmit(self, message: bytes) -> None:
        """With nobody reading, it is lost."""
        with contextlib.suppress(BlockingIOError):
            os.write(self._line, message)

    def step(self, now: float, radio: Radio, aircraft: Aircraft) -> None:
        """See `AutopilotPort`."""
        with contextlib.suppress(BlockingIOError):
            self.receive(os.read(self._line, _READ_SIZE))
        super().step(now, radio, aircraft)
