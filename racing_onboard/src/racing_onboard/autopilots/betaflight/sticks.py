"""From body rates and throttle to the channel values that make Betaflight fly them."""

from __future__ import annotations

import struct
from typing import Callable

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import Array
from racing_onboard.autopilots.betaflight.configuration import Configuration
from racing_onboard.autopilots.betaflight.msp import Code, Frame

_PULSES = np.arange(750, 2251)  # µs: all that the firmware can be set to accept


class _Inverse:
    """A curve's inverse, as a table of every pulse. Of equal pulses, the first is taken."""

    def __init__(self, curve: Callable[[Array], Array], pulses: Array, sticks: Array) -> None:
        self.values, first = np.unique(curve(sticks), return_index=True)
        self._pulses = pulses[first]
        self._boundaries = (self.values[1:] + self.values[:-1]) / 2

    def __call__(self, value: float) -> int:
        return int(self._pulses[np.searchsorted(self._boundaries, value)])


class Sticks:
    """Undoes the channel map and ranges, the deadbands, the rates and the throttle curve."""

    def __init__(self, configuration: Configuration) -> None:
        self._channels = configuration.channels
        self._rate_gain = configuration.gyroscope.rate_gain
        self._rates = []
        for axis, curve in enumerate(configuration.rates):
            pulses, sticks = _valid_pulses(configuration, axis, curve.centre)
            self._rates.append(_Inverse(curve, pulses, sticks))
        pulses, sticks = _valid_pulses(configuration, 3, 0)
        # Any thrust keeps the stick open: closed, it may stop the motors or the rate controller.
        is_open = sticks > configuration.throttle.min_check
        if is_open.all() or not is_open.any():
            raise InputError("the throttle cannot cross min_check: run `rxrange reset`")
        self._throttle = _Inverse(configuration.throttle, pulses[is_open], sticks[is_open])
        self.closed = self._frame(np.zeros(3), int(pulses[0]))

    @property
    def max_rates(self) -> Array:
        """The body rates in rad/s that can be commanded in both directions."""
        reach = [min(-rate.values[0], rate.values[-1]) for rate in self._rates]
        return np.array([self._rate_gain * rate for rate in reach])

    @property
    def max_throttle(self) -> float:
        """The highest throttle that can be commanded, of 1."""
        return float(self._throttle.values[-1])

    def flying(self, rates_body: Array, throttle: float) -> Frame:
        """The MSP_SET_RAW_RC that comes nearest to these rates (rad/s) and this throttle."""
        return self._frame(rates_body, self._throttle(throttle))

    def _frame(self, rates_body: Array, throttle_pulse: int) -> Frame:
        pulses = [0] * (max(self._channels) + 1)  # the mask leaves the others to the radio
        sticks = [inverse(rate / self._rate_gain) for inverse, rate in zip(self._rates, rates_body)]
        for channel, pulse in zip(self._channels, [*sticks, throttle_pulse]):
            pulses[channel] = pulse
        return Frame(Code.SET_RAW_RC, struct.pack(f"<{len(pulses)}H", *pulses))


def _valid_pulses(configuration: Configuration, stick: int, rest: int) -> tuple[Array, Array]:
    """The accepted pulses and the stick positions that they give, nearest to ``rest`` first."""
    low, high = configuration.channel_ranges[stick]
    shortest, longest = configuration.valid_pulses
    sticks = 1000 + 1000 * (_PULSES - low) / (high - low)
    is_valid = (np.minimum(_PULSES, sticks) > shortest) & (np.maximum(_PULSES, sticks) < longest)
    if not is_valid.any():
        raise InputError("no pulse is valid: set rx_min_usec = 885 and rx_max_usec = 2115")
    order = np.argsort(np.abs(sticks[is_valid] - rest), kind="stable")
    return _PULSES[is_valid][order], sticks[is_valid][order]
