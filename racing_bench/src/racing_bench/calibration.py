"""Calibrates from slow laps, races on the result, and compares it with the hidden truth."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Sequence

import numpy as np

from racing_bench.tables import Row, markdown
from racing_common.formats.document import parse_document
from racing_common.geometry import Array
from racing_common.mission import parse_vehicle
from racing_common.signals import Command, Imu, Phase
from racing_common.vehicle import Vehicle
from racing_mpc import aerodynamics
from racing_replay.calibration.evidence import Evidence
from racing_replay.calibration.outputs import vehicle_text
from racing_sim.aerodynamics import Aerodynamics
from racing_sim.lockstep import Lockstep
from racing_sim.results import FlightLog
from racing_sim.scenario import Scenario

SLOW_SPEED, SLOW_LAPS = 8.0, 2  # m/s
_FIGURES = {
    "mount_error": "mount, °",
    "time_offset_error": "time offset, ms",
    "delay_error": "delay, ms",
    "force_error": "acceleration, %",
    "file_force_error": "before calibration, %",
}


def calibrated_vehicle(scenario: Scenario) -> Vehicle:
    """What ``race calibrate`` makes of slow laps, less the way through a bag."""
    settings, events = scenario.mission.settings, []
    race = replace(settings.race, speed=SLOW_SPEED, laps=SLOW_LAPS)
    mission = replace(scenario.mission, settings=replace(settings, race=race))

    def record(topic: str, _: float, value: Any) -> None:
        if topic not in ("ground_truth/odometry", "camera/image_raw"):
            events.append(value)

    Lockstep(replace(scenario, mission=mission), record).run()
    evidence = Evidence(mission.vehicle)
    evidence.add(events, mission)
    text = vehicle_text(mission.vehicle, evidence.findings().estimates)
    return parse_vehicle(parse_document(text, "the calibrated vehicle"))


class CalibratedRace(Lockstep):
    """The force model is scored at the thrusts and speeds of this race, on a full battery."""

    def __init__(self, scenario: Scenario) -> None:
        self._owners, self._fitted = scenario.mission.vehicle, calibrated_vehicle(scenario)
        super().__init__(replace(scenario, mission=replace(scenario.mission, vehicle=self._fitted)))
        self._samples: list[Array] = []

    def drive(self, command: Command, imu: Imu) -> None:
        """See `Lockstep`."""
        super().drive(command, imu)
        is_racing = bool(self.log.events) and self.log.events[-1].phase is Phase.RACE
        if is_racing and self.log.referee.lap_times:
            truth = self.simulator.truth
            self._samples.append(np.append(command.thrust, truth.velocity @ truth.rotation))

    def run(self) -> FlightLog:
        """Adds `_FIGURES` to the results."""
        log, fitted, true = super().run(), self._fitted, self.scenario.true_vehicle
        alignment = min(abs(fitted.camera.mount.orientation.dot(true.camera.mount.orientation)), 1)
        log.measured.update(
            mount_error=math.degrees(2 * math.acos(alignment)),
            time_offset_error=1000 * abs(fitted.camera.time_offset - true.camera.time_offset),
            delay_error=1000 * abs(fitted.command_delay - true.command_delay),
        )
        if self._samples:
            log.measured["force_error"] = self._force_error(fitted)
            log.measured["file_force_error"] = self._force_error(self._owners)
        return log

    def _force_error(self, vehicle: Vehicle) -> float:
        samples, true = np.array(self._samples[::10]), self.scenario.true_vehicle
        air, forces = Aerodynamics(true, self.scenario.conditions.effects), []
        for thrust, *airspeed in samples:
            speed = math.sqrt(thrust / 4 / true.rotors.thrust_coefficient)
            drag = 4 * speed * true.rotors.drag_coefficient
            static = np.array([-drag * airspeed[0], -drag * airspeed[1], thrust])
            forces.append((static + air.force_body([speed] * 4, np.array(airspeed))) / true.mass)
        terms = aerodynamics.regressors(samples[:, 0] / vehicle.mass, samples[:, 1:])
        errors = terms @ aerodynamics.coefficients(vehicle) - forces
        return float(100 * np.linalg.norm(errors) / np.linalg.norm(forces))


def errors_table(rows: Sequence[Row]) -> str:
    """The largest error of each kind over the seeds, and the median in brackets."""
    lines = []
    for case, results in rows:
        values = [[each.get(key, math.nan) for each in results] for key in _FIGURES]
        finished = f"{sum(each['finished'] for each in results)} of {len(results)}"
        lines.append(
            [case.label, finished, *(f"{np.max(v):.2f} ({np.median(v):.2f})" for v in values)]
        )
    return markdown(["flight", "then finished", *_FIGURES.values()], lines)
