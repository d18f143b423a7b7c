"""How the odometry from the gates and the IMU did in a replay, whether flown on or in reserve."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gate_mapping.odometry.estimator import GateOdometry
from gate_mapping.odometry.filter import VELOCITY
from racing_common.geometry import norm
from racing_common.history import StateHistory
from racing_replay.series import Series
from racing_sim.flight_report import Colour, show_normal

_DEGREES_OF_FREEDOM = 8  # of a gate's four corners
_NORMAL = 1.5  # in sigmas for an innovation, and in m/s for the velocity's error


class OdometryTrace:
    """Velocities are compared along the body's axes, where neither side's drift counts."""

    def __init__(self) -> None:
        self.innovations = Series()  # root mean square over a gate's corners, in sigmas
        self.errors, self.sigmas = Series(), Series()  # m/s, of the velocity
        self._reference = ""
        self._stamp = -math.inf

    def add(
        self, time: float, odometry: GateOdometry, truth: StateHistory, recorded: StateHistory
    ) -> None:
        """Call it after each image. Without ground truth, the recorded odometry stands in."""
        estimate = odometry.estimate
        if estimate is None or estimate.belief.stamp == self._stamp:
            return
        belief, self._stamp = estimate.belief, estimate.belief.stamp
        for outcome in estimate.outcomes:
            if outcome.innovation is not None:
                self.innovations.add(time, math.sqrt(outcome.innovation / _DEGREES_OF_FREEDOM))
        own, other = belief.state, (truth if truth.latest else recorded).at(belief.stamp)
        if other is not None:
            self._reference = "ground truth" if truth.latest else "the recorded odometry"
            self.errors.add(
                time, norm(own.velocity @ own.rotation - other.velocity @ other.rotation)
            )
            self.sigmas.add(time, math.sqrt(VELOCITY.block(belief.covariance).trace()))

    def headlines(self) -> list[str]:
        """Nothing, if the estimator never started."""
        parts = []
        if self.errors:
            parts.append(f"velocity {_rms(self.errors):.2f} m/s RMS from {self._reference}")
        if self.innovations:
            parts.append(f"innovations {_rms(self.innovations):.2f} σ")
        return [f"gates and IMU alone: {', '.join(parts)}"] if parts else []

    def draw(self, axes: Any) -> None:
        """One row of the report."""
        axes.set(ylabel="gates and\nIMU alone")
        if not self.headlines():
            text = "needs an IMU, and a start at rest"
            axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center")
            return
        show_normal(axes, _NORMAL, f"under {_NORMAL:g}")
        for series, style, colour, label in (
            (self.innovations, ".", Colour.GOOD, "innovation (σ)"),
            (self.errors, "-", Colour.ESTIMATE, f"velocity less {self._reference} (m/s)"),
            (self.sigmas, "--", Colour.ESTIMATE, "its σ (m/s)"),
        ):
            if series:
                axes.plot(
                    series.times, series.values, style, color=colour, lw=0.8, ms=1.5, label=label
                )
        axes.set_ylim(0, 1.3 * axes.get_ylim()[1])
        axes.legend(loc="upper right", ncol=4, fontsize="small")


def _rms(series: Series) -> float:
    return math.sqrt(np.mean(np.square(series.values)))
