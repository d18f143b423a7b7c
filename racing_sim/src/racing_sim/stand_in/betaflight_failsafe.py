"""The two ways in which the stand-in Betaflight takes matters into its own hands."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import Array
from racing_sim.stand_in.betaflight_settings import BetaflightSettings

_FAILSAFE_DELAY = 1.5  # s without good packets
_IDLE_TIME = 10.0  # s of a closed throttle, after which it disarms and does not land

_RUNAWAY_ERROR = math.radians(400)  # rad/s, at which the factory's P gains give 60% of the motors
_RUNAWAY_MOTION = np.radians([15, 15, 50])  # rad/s; a bench without propellers stays below
_RUNAWAY_TIME = 0.075  # s
_CALM_ERROR, _CALM_THROTTLE, _CALM_TIME = math.radians(70), 0.2, 0.5  # rad/s, of 1, and s


class Failsafe:
    """The loss of the radio: a warning at once, and then its ``failsafe_procedure``."""

    def __init__(self, settings: BetaflightSettings, now: float) -> None:
        self.is_radio_lost = False
        self.is_link_down = False  # for long enough to act on it
        self.is_active = self.has_disarmed = False
        self._settings = settings
        self._good_at = now
        self._bad_at = self._open_at = self._down_at = -math.inf
        self._lands_until = math.inf

    def add_packet(self, now: float, is_valid: bool) -> None:
        """Takes a packet, or the lack of one."""
        if not is_valid:
            self._bad_at, self.is_radio_lost = now, True
            return
        self._good_at = now
        release = self._settings.release
        self.is_radio_lost &= release.warns_until_recovered
        if now - self._bad_at > release.recovery_time:
            self.is_radio_lost = self.is_link_down = False

    def update(self, now: float, is_armed: bool, is_throttle_closed: bool) -> None:
        """Follows the procedure."""
        settings = self._settings
        self.is_link_down |= self.is_radio_lost and now - self._good_at > _FAILSAFE_DELAY
        if not self.is_active and not (is_armed and is_throttle_closed):
            self._open_at = now if is_armed else -math.inf
        if self.is_link_down:
            self._down_at = now
            if is_armed and not self.is_active:
                lands = settings.values["failsafe_procedure"] == "AUTO-LAND"
                lands &= now - self._open_at < _IDLE_TIME
                self.is_active = True
                self._lands_until = now + lands * settings.release.landing_time
            self.has_disarmed |= self.is_active and (now >= self._lands_until or not is_armed)
        elif self.is_active and (
            not self.has_disarmed or now - self._down_at > settings.release.recovery_time
        ):
            self.is_active = self.has_disarmed = False
            self._open_at = now


class RunawayWatch:
    """Disarms if the aircraft fights its controller before it has flown calmly for a moment.

    The firmware goes by its PID's output. This goes by the proportional part alone.
    """

    def __init__(self) -> None:
        self.is_on = True
        self._wild_since = self._calm_since = math.inf

    def trips(self, now: float, wanted: Array, rates: Array, throttle: float) -> bool:
        """Whether to disarm, given the rates that are wanted and felt."""
        error = np.abs(wanted - rates).max()
        is_calm = error < _CALM_ERROR and throttle >= _CALM_THROTTLE
        is_wild = error > _RUNAWAY_ERROR and (np.abs(rates) > _RUNAWAY_MOTION).any()
        self._calm_since = min(self._calm_since, now) if is_calm else math.inf
        self._wild_since = min(self._wild_since, now) if is_wild and throttle else math.inf
        self.is_on = now - self._calm_since < _CALM_TIME
        return now - self._wild_since > _RUNAWAY_TIME
