"""Decides when the supervisor should probe for contact."""

from __future__ import annotations

import math

from racing_common.geometry import norm
from racing_common.signals import State
from racing_mpc.safety.contact import IMPACT_MEMORY, STEEP, ContactProbe, DescentWatch
from racing_mpc.safety.forces import Forces

_STILL = 0.25  # m/s
_SLOW = 1.0  # m/s, after an impact
_LANDED_TIME = 0.1  # s without sinking, in a descent
_START_TIME = 0.5  # s that a descent takes to get going
_STUCK_TIME = 0.6  # s without motion, while tilted or off the path
_STUCK_ERROR = 0.3  # m
_PAUSE = 0.7  # s between two probes


class TouchdownWatch:
    """The vehicle may have landed, crashed or be caught in a net whenever it stops unasked."""

    def __init__(self, forces: Forces, least_thrust: float) -> None:
        self.probe = ContactProbe(forces, least_thrust)
        self._forces = forces
        self.reset()

    def reset(self) -> None:
        """The computer no longer flies the vehicle."""
        self.probe.cancel()
        self._landed_since = self._stuck_since = self._descent_began = math.inf
        self._descent: DescentWatch | None = None

    def after_hand_back(self, now: float, state: State) -> None:
        """A vehicle that the pilot hands back at rest may be standing or hanging."""
        if norm(state.velocity) < 2 * _STILL:
            self.probe.begin(now)

    def update(self, now: float, state: State, tracking_error: float, is_descending: bool) -> None:
        """Takes the measured state of each tick."""
        speed = norm(state.velocity)
        is_stuck = speed < _STILL and (
            tracking_error > _STUCK_ERROR or state.rotation[2, 2] < STEEP
        )
        self._stuck_since = min(self._stuck_since, now) if is_stuck else math.inf
        self._descent_began = min(self._descent_began, now) if is_descending else math.inf
        is_sinking = now - self._descent_began > _START_TIME
        self._descent = (self._descent or DescentWatch(self._forces, now)) if is_sinking else None
        has_stopped = is_sinking and speed < 0.8 * _STILL
        self._landed_since = min(self._landed_since, now) if has_stopped else math.inf
        is_suspect = (
            (self._descent is not None and self._descent.is_touching(now, state))
            or now - self._landed_since > _LANDED_TIME
            or self._forces.is_pinned
            or now - self._stuck_since > _STUCK_TIME
            or (now - self._forces.impact_stamp < IMPACT_MEMORY and speed < _SLOW)
        )
        if is_suspect and now - self.probe.ended_at > _PAUSE:
            self.probe.begin(now)
