"""The results of a simulated flight, whichever simulator flew it."""

from __future__ import annotations

import json
from array import array
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from racing_common.anchor import estimated_track
from racing_common.formats.atomic import replacing, write_text
from racing_common.formats.schema import to_plain
from racing_common.formats.track_file import save_track
from racing_common.geometry import Array, norm
from racing_common.signals import ControllerStatus, GateMap, Phase, State
from racing_sim.referee import Outcome, Referee
from racing_sim.scenario import Scenario

FORMAT = 1  # of result.json, and with it of the folder
_COLUMNS = "t,x,y,z,qw,qx,qy,qz,vx,vy,vz"


class FlightLog:
    """The referee, the true path, the last map and the controller's phases."""

    def __init__(self, scenario: Scenario) -> None:
        mission = scenario.mission
        self.scenario = scenario
        self.referee = Referee(scenario.world, mission.vehicle, mission.settings.race.laps)
        self.gate_map: GateMap | None = None
        self.events: list[ControllerStatus] = []  # each change of phase
        self.measured: dict[str, Any] = {}  # further figures for result.json
        self.limits: list[tuple[float, float, str]] = []  # start, end and what limited the speed
        self._status: ControllerStatus | None = None
        self._rows = array("d")
        self._truth: State | None = None

    def add_truth(self, truth: State) -> None:
        """Takes the next true state, until the flight is over."""
        if self.referee.outcome is None:
            self.referee.observe(truth)
            self._truth = truth
            parts = truth.position.tolist() + truth.orientation.tolist() + truth.velocity.tolist()
            self._rows.extend([truth.stamp, *parts])

    def add_status(self, status: ControllerStatus) -> None:
        """Takes the controller's next status."""
        last = self.events[-1] if self.events else None
        if last is None or (status.phase, status.reason) != (last.phase, last.reason):
            self.events.append(status)
        if self.referee.outcome is None:
            self._add_limit(status)
        if status.flight and status.phase is Phase.IDLE:
            self.referee.observe_motors_off()

    def _add_limit(self, status: ControllerStatus) -> None:
        last, self._status = self._status, status
        if last is not None and last.limited_by:
            continues = self.limits and self.limits[-1][1:] == (last.stamp, last.limited_by)
            start = self.limits.pop()[0] if continues else last.stamp
            self.limits.append((start, status.stamp, last.limited_by))

    @property
    def limit_shares(self) -> dict[str, float]:
        """For each thing that limited the speed, its share of the race; the largest first."""
        durations: dict[str, float] = defaultdict(float)
        for start, end, cause in self.limits:
            durations[cause] += end - start
        total = sum(durations.values()) or 1.0
        return {
            cause: durations[cause] / total
            for cause in sorted(durations, key=lambda c: -durations[c])
        }

    @property
    def outcome(self) -> Outcome:
        """How the flight ended."""
        return self.referee.outcome or Outcome.INTERRUPTED

    @property
    def path(self) -> Array:
        """The rows of flight.csv."""
        return np.array(self._rows).reshape(-1, _COLUMNS.count(",") + 1)

    def progress(self) -> str:
        """One line on the flight so far."""
        referee, truth = self.referee, self._truth
        if truth is None or not self.events or self.events[-1].phase is Phase.IDLE:
            return "on the ground"
        passes = f"gate {len(referee.pass_times)}/{referee.passes_needed}"
        phase = self.events[-1].phase.value
        return f"{truth.stamp:6.1f} s  {phase:8} {passes}  {norm(truth.velocity):4.1f} m/s"

    def verdict(self) -> str:
        """One line on the whole flight."""
        referee = self.referee
        words = [f"{len(referee.pass_times)} of {referee.passes_needed} gates"]
        if referee.pace is not None:
            words.append(f"pace {referee.pace:.2f} m/s")
        words.append(f"top speed {referee.top_speed:.1f} m/s")
        return f"{self.outcome.value.replace('_', ' ')}: {', '.join(words)}"

    def summary(self) -> dict[str, Any]:
        """The content of result.json."""
        referee, race = self.referee, self.scenario.mission.settings.race
        return {
            "format": FORMAT,
            "track": self.scenario.world.name,
            "outcome": self.outcome.value,
            "finished": self.outcome is Outcome.FINISHED,
            "gates_passed": len(referee.pass_times),
            "gates_total": referee.passes_needed,
            "lap_times": referee.lap_times,
            "pace": referee.pace,
            "top_speed": referee.top_speed,
            "min_clearance": _finite(referee.min_clearance),
            "room_clearance": _finite(referee.room_clearance),
            "race_time": referee.race_time,
            "limited_by": self.limit_shares,
            "duration": self._truth.stamp - self._rows[0] if self._truth else 0.0,
            "seed": self.scenario.seed,
            "speed": race.speed,
            "laps": race.laps,
            "planner": self.scenario.parts.planner or race.planner.value,
            "vision": race.vision,
            "effects": to_plain(self.scenario.conditions.effects),
            "events": [[each.stamp, each.phase.value, each.reason] for each in self.events],
            **self.measured,
        }

    def save(self, folder: Path) -> None:
        """Writes result.json, flight.csv, world.yaml, map.yaml and report.png."""
        from racing_sim.flight_report import draw_flight, shade_limits  # slow to import

        told, world, path = self.scenario.mission.track, self.referee.world, self.path
        estimate = estimated_track(told, self.gate_map) if self.gate_map else told
        with replacing(folder / "flight.csv") as scratch:
            np.savetxt(scratch, path, fmt="%.4f", delimiter=",", header=_COLUMNS, comments="")
        save_track(world, folder / "world.yaml")
        save_track(estimate, folder / "map.yaml")
        write_text(folder / "result.json", json.dumps(self.summary(), indent=2) + "\n")
        title = f"{world.name}: {self.verdict()}"
        figure = draw_flight(title, told, world, estimate, path, self.referee.pass_times)
        shade_limits(figure, self.limits, self.limit_shares)
        with replacing(folder / "report.png") as scratch:
            figure.savefig(scratch)


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None
