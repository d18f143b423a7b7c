"""Watches the battery: as the flight controller reports it, and as the thrust shows it."""

from __future__ import annotations

import math
import statistics

from racing_common.geometry import GRAVITY
from racing_common.link_status import Battery
from racing_common.vehicle import Vehicle

_PERSISTENCE = 2.0  # s for which a level must last, as the voltage dips under load
_SETTLING_TIME = 10.0  # s of flight; until speed shows the drag, the thrust scale is unsure
# Of its median in that time. A race costs up to 15%, and the estimate errs by half as much again.
_LOW_SAG, _CRITICAL_SAG = 0.75, 0.68
_LOW_RESERVE, _CRITICAL_RESERVE = 1.4, 1.2  # thrust-to-weight


class BatteryWatch:
    """The controller makes up for a sagging battery until it suddenly can't, so sag counts too."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._thrust_to_weight = vehicle.max_thrust / (vehicle.mass * GRAVITY)
        self.restart()

    def restart(self) -> None:
        """A new flight begins, perhaps on a new battery."""
        self.warning: str | None = None
        self.fault: str | None = None  # it lasts for the rest of the flight
        self._began = self._low_since = self._critical_since = math.inf
        self._early_scales: list[float] = []
        self._first_scale = 0.0

    def update(self, now: float, reported: Battery, thrust_scale: float) -> None:
        """Takes the flight controller's report, and the thrust delivered over that commanded."""
        self._began = min(self._began, now)
        if now - self._began <= _SETTLING_TIME:
            self._early_scales.append(thrust_scale)
        elif not self._first_scale:
            self._first_scale = statistics.median(self._early_scales)
        sag = thrust_scale / self._first_scale if self._first_scale else 1.0
        reserve = thrust_scale * self._thrust_to_weight
        is_critical = (
            reported is Battery.CRITICAL or sag < _CRITICAL_SAG or reserve < _CRITICAL_RESERVE
        )
        is_low = is_critical or reported is Battery.LOW or sag < _LOW_SAG or reserve < _LOW_RESERVE
        self._low_since = min(self._low_since, now) if is_low else math.inf
        self._critical_since = min(self._critical_since, now) if is_critical else math.inf
        is_reported = reported in (Battery.LOW, Battery.CRITICAL)
        if now - self._low_since > _PERSISTENCE / 2:
            self.warning = "the battery is low" if is_reported else "the thrust is fading"
        else:
            self.warning = None
        if now - self._critical_since > _PERSISTENCE and self.fault is None:
            self.fault = (
                "the battery is empty" if is_reported else "the thrust has faded: check the battery"
            )
