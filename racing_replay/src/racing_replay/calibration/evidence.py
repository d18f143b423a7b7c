"""Collects from bags what the fits need, and runs them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, Iterable

import numpy as np

from racing_common.errors import InputError
from racing_common.mission import Mission
from racing_common.poses.axes import PoseAxes
from racing_common.signals import Command, ControllerStatus, GateMeasurements, Imu, Phase, State
from racing_common.vehicle import Vehicle
from racing_replay.adjustment import fit as batch
from racing_replay.adjustment.alignment import MAX_DELAY
from racing_replay.adjustment.observations import Collector, Path
from racing_replay.calibration.camera import camera_estimates
from racing_replay.calibration.dynamics import Fit, fit_forces, fit_response
from racing_replay.calibration.estimates import Estimate
from racing_replay.calibration.motion import Stretch, stretches
from racing_replay.diagnosis.inertial import agreement, lag_behind
from racing_replay.diagnosis.sensors import UNEXPLAINED, examine

_OUR_PHASES = (Phase.TAKEOFF, Phase.RACE, Phase.HOLD, Phase.LAND)
_FATAL = ("units", "axes", "quaternion order", "no attitude")  # findings that spoil every fit
_NO_CAMERA = ("mirror", UNEXPLAINED)  # those that spoil the camera's
_FITTED = ("mount", "delay")  # those that the new file mends
_LAGS = (-0.02, 0.35)  # s by which turns may follow their commands, if the clocks agree
_BAD_FIT = 1.4  # times the normal error
_MAX_TURN_MISFIT = 1.0  # of an IMU whose rates are used


@dataclass(frozen=True, eq=False)
class Findings:
    """Every estimate, and the two fits of the dynamics if any bag had commanded flight."""

    estimates: list[Estimate]
    fits: tuple[Fit, Fit] | None
    notes: list[str]  # how well the data fits
    warnings: list[str]


@dataclass(eq=False)
class _Flight:
    collector: Collector
    states: list[State] = field(default_factory=list)
    samples: list[Imu] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)


class Evidence:
    """The flights of one vehicle, from any number of bags."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._stretches: list[Stretch] = []
        self._fits: list[tuple[batch.Fit, Mission | None]] = []
        self._is_timed = True  # whether all commands were on the odometry's clock

    def add(
        self,
        events: Iterable[Any],
        mission: Mission,
        has_map: bool = True,
        axes: PoseAxes | None = None,
    ) -> list[str]:
        """Takes one bag's odometry, IMU samples, commands, statuses and detections, in order.

        Returns warnings, and raises InputError for a mistake that would spoil every fit.
        """

        def begin() -> _Flight:
            settings, size = mission.settings.mapping, mission.track.gate_size
            return _Flight(Collector(self._vehicle, settings, size))

        flights, is_ours = {0: begin()}, True
        flight = flights[0]
        for event in events:
            if isinstance(event, State):
                flight.collector.add_odometry(event)
                _append_in_order(flight.states, event)
            elif isinstance(event, Imu) and event.is_finite():
                flight.collector.add_imu(event)
                _append_in_order(flight.samples, event)
            elif isinstance(event, Command) and is_ours:  # under the pilot, they have no effect
                _append_in_order(flight.commands, event)
            elif isinstance(event, GateMeasurements):
                flight.collector.add_measurements(event)
            elif isinstance(event, ControllerStatus):
                flight = flights[event.flight] = flights.get(event.flight) or begin()
                is_ours = event.phase in _OUR_PHASES
        taken = (self._take(each, mission, has_map, axes) for each in flights.values())
        return list(dict.fromkeys(warning for warnings in taken for warning in warnings))

    def findings(self) -> Findings:
        """Fits everything. The values of a fit that explains too little are left alone."""
        estimates = camera_estimates(self._fits, self._vehicle)
        notes = [fit.describe()[-1] for fit, _ in self._fits]
        if not self._stretches:
            warning = "no commanded flight, so thrust and delays are left alone"
            return Findings(estimates, None, notes, [warning])
        response = fit_response(self._stretches, self._vehicle)
        forces = fit_forces(self._stretches, self._vehicle, response.estimates[0].value)
        turns, pushes = (fit.errors > _BAD_FIT * fit.normal_errors for fit in (response, forces))
        is_spoilt = [turns[:2].any() or not self._is_timed, *turns]
        is_spoilt += [pushes.any()] * len(forces.estimates)
        dynamics = [
            replace(each, sigma=math.inf) if is_bad else each
            for each, is_bad in zip([*response.estimates, *forces.estimates], is_spoilt)
        ]
        warnings = []
        for text, is_bad in (
            (f"the body rates are {response.describe('rad/s')}", turns.any()),
            (f"the forces are {forces.describe('m/s²')}", pushes.any()),
        ):
            if is_bad:
                remedy = "check the commands' units and axes, and that the vehicle follows them"
                warnings.append(f"{text}, so some values are left alone; {remedy}")
            else:
                notes.append(text)
        return Findings([*dynamics, *estimates], (response, forces), notes, warnings)

    def _take(
        self, flight: _Flight, mission: Mission, has_map: bool, axes: PoseAxes | None
    ) -> list[str]:
        observations = replace(flight.collector.observations(), is_on_gates=mission.is_on_gates)
        if len(observations.path.stamps) < 2:
            return []
        examined = examine(observations, mission.track if has_map else None, axes)
        for finding in (each for each in examined.findings if each.kind in _FATAL):
            raise InputError(finding.text)
        fit, kinds = examined.fit, [each.kind for each in examined.findings]
        warnings = [each.text for each in examined.findings]
        if fit and abs(fit.time_offset.mean) < MAX_DELAY and not set(kinds) & set(_NO_CAMERA):
            self._fits.append((fit, mission if has_map and not mission.is_on_gates else None))
            warnings = [each.text for each in examined.findings if each.kind not in _FITTED]
        agreed = agreement(observations.path, observations.inertial)
        samples = flight.samples if agreed and agreed.turn_misfit < _MAX_TURN_MISFIT else []
        commands = self._in_step(flight.commands, observations.path, warnings)
        self._stretches += stretches(flight.states, samples, commands, self._vehicle.mass)
        return warnings

    def _in_step(self, commands: list[Command], path: Path, warnings: list[str]) -> list[Command]:
        """The commands on the odometry's clock."""
        if len(commands) < 2:
            return commands
        stamps = np.array([each.stamp for each in commands])
        lag = lag_behind(path, stamps, np.array([each.rates_body for each in commands]))
        if lag is None or _LAGS[0] < lag < _LAGS[1]:
            return commands
        shift = lag - self._vehicle.command_delay - self._vehicle.rate_time_constants[0]
        self._is_timed = False
        warnings.append(
            f"the commands are stamped {abs(shift):.2f} s too {'early' if shift > 0 else 'late'} "
            "for the odometry; they were moved, and command_delay is left alone"
        )
        return [replace(each, stamp=each.stamp + shift) for each in commands]


def _append_in_order(signals: list[Any], signal: State | Imu | Command) -> None:
    if not signals or signal.stamp > signals[-1].stamp:
        signals.append(signal)
