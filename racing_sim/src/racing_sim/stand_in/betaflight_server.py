"""Puts the stand-in Betaflight behind a serial port: a pseudo-terminal."""

from __future__ import annotations

import contextlib
import os
import tty
from pathlib import Path

from racing_common.errors import InputError
from racing_common.vehicle import Vehicle
from racing_sim.stand_in.autopilot import Aircraft, Radio
from racing_sim.stand_in.betaflight import BetaflightStandIn

_READ_SIZE = 4096  # bytes


class BetaflightServer:
    """A `Server`, linked from ``path``. Both ends stay open, so that the line outlives a command
    output, as a UART does."""

    def __init__(self, vehicle: Vehicle, path: Path) -> None:
        self.stand_in, self._path = BetaflightStandIn(vehicle), path.absolute()
        self.spec = f"betaflight:{self._path}:115200"
        self._line, self._terminal = os.openpty()
        os.set_blocking(self._line, False)
        tty.setraw(self._terminal)
        try:
            if path.is_symlink() and not path.exists():  # left by a stand-in that was killed
                path.unlink()
            # Through /proc, such a leftover cannot come to point at somebody's terminal.
            path.symlink_to(f"/proc/{os.getpid()}/fd/{self._terminal}")
        except OSError as error:
            raise InputError(f"{path}: cannot make the stand-in's port: {error.strerror}") from None

    def step(self, now: float, radio: Radio, aircraft: Aircraft) -> None:
        """See `Server`. With nobody reading, its replies are lost."""
        with contextlib.suppress(BlockingIOError):
            self.stand_in.receive(now, os.read(self._line, _READ_SIZE))
        for data in self.stand_in.step(now, radio, aircraft):
            with contextlib.suppress(BlockingIOError):
                os.write(self._line, data)

    def close(self) -> None:
        """See `Server`."""
        self._path.unlink(missing_ok=True)
        os.close(self._line)
        os.close(self._terminal)
