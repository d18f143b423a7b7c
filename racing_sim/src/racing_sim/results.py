"""The results of a simulated flight, whichever simulator flew it."""

from __future__ import annotations

import json
from array import array
from collections import defaultdict
from pathlib import Path
from typing import Any, Sequence

import numpy as np

from racing_common.anchor import Anchor, estimated_track, frame_poses, start_pose
from racing_common.formats.atomic import replacing, write_text
from racing_common.formats.schema import to_plain
from racing_common.formats.track_file import save_track
from racing_common.geometry import Array, norm
from racing_common.signals import ControllerStatus, GateMap, Phase, State
from racing_common.track import Track
from racing_sim.endings import Ending, ending_of
from racing_sim.findings import Finding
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
        self.refusal: str | None = None  # why start was refused, if that ended the flight
        self.findings: Sequence[Finding] = ()  # of a diagnosis, if one was made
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
        if status.flight:
            self.refusal = None
        if status.flight and status.phase is Phase.IDLE:
            self.referee.observe_motors_off()

    def refuse(self, reason: str) -> None:
        """Ends a flight whose start was never accepted."""
        if self.referee.outcome is None:
            self.refusal, self.referee.outcome = reason, Outcome.REFUSED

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

    @property
    def heat_time(self) -> float | None:
        """Seconds from an accepted start to the last gate, once that is passed."""
        referee, started = self.referee, next((it for it in self.events if it.flight), None)
        is_complete = len(referee.pass_times) == referee.passes_needed
        return referee.pass_times[-1] - started.stamp if started and is_complete else None

    @property
    def ending(self) -> Ending | None:
        """Where and why the flight ended, unless it finished."""
        if self.outcome is Outcome.FINISHED:
            return None
        if self.refusal is not None:
            return Ending(f"Start was refused: {self.refusal}.", self.referee.world.start_position)
        error = self._status.tracking_error if self._status else 0.0
        estimate = self._in_world(self._estimate())
        return ending_of(self.referee, self.path, self.events, estimate, error)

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
        words = [] if self.heat_time is None else [f"heat time {self.heat_time:.2f} s"]
        words.append(f"{len(referee.pass_times)} of {referee.passes_needed} gates")
        if referee.pace is not None:
            words.append(f"pace {referee.pace:.2f} m/s")
        words.append(f"top speed {referee.top_speed:.1f} m/s")
        return f"{self.outcome.value.replace('_', ' ')}: {', '.join(words)}"

    def explanation(self) -> list[str]:
        """The ending, and then the findings."""
        ending = self.ending
        return [*([ending.text] if ending else []), *(each.line for each in self.findings)]

    def account(self) -> list[str]:
        """The laps, the verdict and the explanation."""
        laps = [f"lap {n}: {time:.2f} s" for n, time in enumerate(self.referee.lap_times, 1)]
        return [*laps, self.verdict(), *self.explanation()]

    def summary(self) -> dict[str, Any]:
        """The content of result.json."""
        referee, race = self.referee, self.scenario.mission.settings.race
        ending = self.ending
        return {
            "format": FORMAT,
            "track": self.scenario.world.name,
            "outcome": self.outcome.value,
            "finished": self.outcome is Outcome.FINISHED,
            "ending": ending.text if ending else None,
            "refusal": self.refusal,
            "findings": [{"kind": each.kind, "text": each.text} for each in self.findings],
            "heat_time": self.heat_time,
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

    def save(self, folder: Path | str) -> None:
        """Writes result.json, flight.csv, world.yaml, map.yaml and report.png."""
        folder = Path(folder)
        with replacing(folder / "flight.csv") as scratch:
            np.savetxt(scratch, self.path, fmt="%.4f", delimiter=",", header=_COLUMNS, comments="")
        save_track(self.referee.world, folder / "world.yaml")
        save_track(self._estimate(), folder / "map.yaml")
        write_text(folder / "result.json", json.dumps(self.summary(), indent=2) + "\n")
        with replacing(folder / "report.png") as scratch:
            self._draw(scratch)

    def _draw(self, file: Path) -> None:
        from racing_sim import flight_report as report  # slow to import

        world, path, ending = self.referee.world, self.path, self.ending
        title = f"{world.name}: {self.verdict()}"
        figure, (plan, history, lanes) = report.flight_figure(
            title, self.explanation(), bool(ending)
        )
        told, estimate = map(self._in_world, (self.scenario.mission.track, self._estimate()))
        report.draw_plan(plan, told, world, estimate, path)
        places = [
            self._anchor.points(it.position) for it in self.findings if it.position is not None
        ]
        report.mark_places(plan, ending.position if ending else None, places)
        plan.legend(loc="best", markerscale=0.6)
        report.draw_history(
            history, path, self.referee.pass_times, ending.stamp if ending else None
        )
        report.draw_limits(lanes, self.limits, self.limit_shares)
        figure.savefig(file)

    def _estimate(self) -> Track:
        told = self.scenario.mission.track
        return estimated_track(told, self.gate_map) if self.gate_map else told

    @property
    def _anchor(self) -> Anchor:
        """From the map's frame to the world's."""
        return Anchor.between(*map(start_pose, (self.scenario.mission.track, self.referee.world)))

    def _in_world(self, track: Track) -> Track:
        return track.with_frames(self._anchor.poses(frame_poses(track))) if track.gates else track


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None
