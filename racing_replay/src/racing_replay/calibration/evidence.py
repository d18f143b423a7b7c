"""Collects from bags what the fits need, and runs them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Iterable

from gate_mapping.calibration import Calibration
from gate_mapping.mapper import Mapper
from racing_common.mission import Mission
from racing_common.signals import Command, ControllerStatus, GateMeasurements, Imu, Phase, State
from racing_common.vehicle import Vehicle
from racing_replay.calibration.camera import camera_estimates
from racing_replay.calibration.dynamics import Fit, fit_forces, fit_response
from racing_replay.calibration.estimates import Estimate
from racing_replay.calibration.motion import Stretch, stretches

_OUR_PHASES = (Phase.TAKEOFF, Phase.RACE, Phase.HOLD, Phase.LAND)


@dataclass(frozen=True, eq=False)
class Findings:
    """Every estimate, and the two fits of the dynamics if any bag had commanded flight."""

    estimates: list[Estimate]
    fits: tuple[Fit, Fit] | None


class Evidence:
    """The flights of one vehicle, from any number of bags."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._stretches: list[Stretch] = []
        self._calibrations: list[Calibration] = []

    def add(self, events: Iterable[Any], mission: Mission) -> None:
        """Takes one bag's odometry, IMU samples, commands, statuses and detections, in order."""
        mapper, flight, is_ours = Mapper(mission), 0, True
        states: list[State] = []
        samples: list[Imu] = []
        commands: list[Command] = []
        for event in events:
            if isinstance(event, State):
                mapper.add_odometry(event)
                _append_in_order(states, event)
            elif isinstance(event, Imu) and event.is_finite():
                _append_in_order(samples, event)
            elif isinstance(event, Command) and is_ours:  # under the pilot, they have no effect
                _append_in_order(commands, event)
            elif isinstance(event, GateMeasurements):
                mapper.add_measurements(event)
                mapper.estimate()
            elif isinstance(event, ControllerStatus):
                if event.flight != flight:
                    self._calibrations.append(mapper.calibration)
                mapper.add_status(event)
                flight, is_ours = event.flight, event.phase in _OUR_PHASES
        self._calibrations.append(mapper.calibration)
        self._stretches += stretches(states, samples, commands, self._vehicle.mass)

    def findings(self) -> Findings:
        """Fits everything."""
        estimates = camera_estimates(self._calibrations, self._vehicle)
        if not self._stretches:
            return Findings(estimates, None)
        response = fit_response(self._stretches, self._vehicle)
        forces = fit_forces(self._stretches, self._vehicle, response.estimates[0].value)
        return Findings([*response.estimates, *forces.estimates, *estimates], (response, forces))


def _append_in_order(signals: list[Any], signal: State | Imu | Command) -> None:
    if not signals or signal.stamp > signals[-1].stamp:
        signals.append(signal)
