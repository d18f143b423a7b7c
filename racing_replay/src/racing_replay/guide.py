"""Lets the gate odometry replay a recording that was flown on other odometry."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from racing_common.geometry import norm
from racing_common.signals import ControllerStatus, Imu, Phase, State
from racing_onboard.odometry_source import OdometrySource

_LEFT_THE_GROUND = 0.05  # m from the first pose
_STALLED = 0.1  # s for which the IMU repeats a reading
_LOST = 2.0  # m/s from the recorded velocity
_FLYING = replace(ControllerStatus.before_flight(), phase=Phase.RACE)


class Guide:
    """Tells it what a flight would have: where it starts, and that it flies.

    By itself it waits for a rest, and to an IMU steady flight feels like one.
    """

    def __init__(self, odometry: OdometrySource) -> None:
        self.lacks_rest = False  # whether the vehicle moved before the gate odometry could start
        self._odometry = odometry
        self._origin: State | None = None
        self._reading: Imu | None = None  # the first of the IMU's latest equal samples
        self._has_stalled = False
        self._lost_at: float | None = None

    def accepts(self, imu: Imu) -> bool:
        """False for a reading that only repeats itself, which would pass for a rest."""
        last = self._reading
        if last is None or not np.array_equal(last.specific_force_body, imu.specific_force_body):
            last = self._reading = imu
        is_stalled = imu.stamp - last.stamp > _STALLED
        self._has_stalled |= is_stalled
        return not is_stalled

    def add_recorded(self, time: float, state: State, own: State | None, has_status: bool) -> None:
        """Takes the recorded odometry. ``own`` is the latest from the gates."""
        self._origin = self._origin or state
        if norm(state.position - self._origin.position) < _LEFT_THE_GROUND:
            return
        if self._odometry.estimator.estimate is None:
            self.lacks_rest = True
            self._odometry.estimator.add_external(state)
        if not has_status:
            self._odometry.add_status(_FLYING)
        if own is not None and self._lost_at is None:
            error = norm(own.velocity @ own.rotation - state.velocity @ state.rotation)
            self._lost_at = time if error > _LOST else None

    def warnings(self) -> list[str]:
        """What had to be assumed, and whether the gate odometry held."""
        lines = []
        if self._has_stalled:
            lines.append("the IMU repeats one reading, as a stalled driver does; that was skipped")
        if self.lacks_rest:
            lines.append(
                "the IMU shows no rest before the vehicle moves, which odometry from the gates "
                "needs; it was started from the recorded pose instead, with the IMU's bias unknown"
            )
        if self._lost_at is not None:
            lines.append(
                f"from {self._lost_at:.1f} s, odometry from the gates is over {_LOST:g} m/s from "
                "the recorded one; check that a gate is in view then, and the IMU's bias and range"
            )
        return lines
