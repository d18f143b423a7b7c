"""The link between the computer and a flight controller that is polled over a serial port."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import Array
from racing_common.signals import Imu
from racing_sim.delay import Delay
from racing_sim.effects import Effects

_SLOT = 0.01  # s; Betaflight serves its serial ports 100 times a second
_ARRIVAL_JITTER = 0.002  # s, uniform: of the stamp that the computer gives a reply


class Link:
    """Passes single IMU samples, stamped on arrival, and says when a command may go.

    Call `carry` at each step of the simulation. With no effects it passes everything untouched.
    """

    def __init__(self, period: float, rng: np.random.Generator, effects: Effects) -> None:
        self.is_open = True  # whether a sample and a command are exchanged in this step
        self._effects, self._rng = effects, rng
        self._replies: Delay[Imu] = Delay(effects.imu_delay)
        self._forces: list[Array] = []  # m/s², after each of the filter's two stages
        self._exchanges = 0
        # Two equal first-order stages, which together are 3 dB down at the cut-off.
        stage = 2 * math.pi * effects.accelerometer_cutoff / math.sqrt(math.sqrt(2) - 1)
        self._gain = period * stage / (1 + period * stage)

    def carry(self, imu: Imu) -> Imu | None:
        """Takes the flight controller's newest sample; returns one if the computer gets one now."""
        now, effects, force = imu.stamp, self._effects, imu.specific_force_body
        if self._gain:
            self._forces = self._forces or [force, force]
            for stage, last in enumerate(self._forces):
                force = self._forces[stage] = last + self._gain * (force - last)
        if effects.link_rate:
            exchanges = int(math.floor(now / _SLOT + 1e-6) * _SLOT * effects.link_rate + 1e-6)
            self.is_open, self._exchanges = exchanges > self._exchanges, exchanges
        if self.is_open:
            self._replies.put(now, Imu(now, imu.rates_body * (1 + effects.gyro_scale), force))
        reply = next(self._replies.take(now), None)
        if reply is None:
            return None
        early = self._rng.uniform(0, _ARRIVAL_JITTER) if effects.link_rate else 0.0
        return Imu(now - early, reply.rates_body, reply.specific_force_body)
