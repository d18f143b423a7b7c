"""Times the stages inside lockstep flights."""

from __future__ import annotations

import gc
import math
import time
from collections import defaultdict
from dataclasses import replace
from typing import Any, Callable

import numpy as np

from racing_bench.hooks import wrap
from racing_bench.ipopt import IpoptMpc
from racing_bench.tables import markdown
from racing_common.geometry import Array
from racing_common.signals import Phase, State
from racing_common.track import Gate, Track
from racing_mpc.control import model
from racing_sim.lockstep import Lockstep
from racing_sim.scenario import Scenario, make_scenario

_LONG_TRACK_GATES = 200
_GATE_SPACING = 9.0  # m
_FLIGHT_TIME = 15.0  # s
_IPOPT_TICKS = 200  # in a row, the flight's last


class _TimedLockstep(Lockstep):
    """Keeps the seconds of each call that did a stage's work during the race."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self.problems: list[tuple[Array, Array]] = []
        self._time(self.stack.control, "tick")
        self._time(self.stack.control, "prepare")
        self._time(self.stack.planning, "add_odometry")
        self._time(self.stack.mapper, "add_measurements")
        self._time(self.stack.mapper, "estimate")
        gc.freeze()  # as the nodes do
        while self.now < _FLIGHT_TIME and self.log.referee.outcome is None:
            self.step()
        self.simulator.close()

    def _time(self, owner: object, name: str) -> None:
        def timed(call: Callable[..., Any], *arguments: Any) -> Any:
            began = time.perf_counter()
            result = call(*arguments)
            taken = time.perf_counter() - began
            if self.stack.control.supervisor.phase is Phase.RACE:
                self._note(name, taken, result)
            return result

        wrap(owner, name, timed)

    def _note(self, name: str, taken: float, result: Any) -> None:
        if name != "add_odometry" or result is not None:
            self.seconds[name].append(taken)
        state: State | None = self.stack.control.health.state
        if name == "tick" and state is not None:
            self.seconds["solve"].append(self.stack.control.tracking.mpc.solve_time)
            self.problems.append(
                (model.state_vector(state), self.stack.control.tracking.mpc.parameters.copy())
            )


def measure_timing() -> str:
    """A table of medians and 99th percentiles."""
    scenario = make_scenario({"track": "hall", "displace": 0.5})
    flight = _TimedLockstep(scenario)
    seconds = {name: np.array(values) for name, values in flight.seconds.items()}
    rows = {
        "MPC: the bare acados solve": seconds["solve"],
        "MPC: the whole tick": seconds["tick"] + seconds["prepare"],
        "MPC: of that, from odometry to command": seconds["tick"],
        "MPC: casadi with IPOPT, warm-started": _time_ipopt(scenario, flight.problems),
    }
    for planner in ("racing", "waypoints"):
        scenario, track = make_scenario({"planner": planner}), _long_track()
        scenario = replace(scenario, mission=replace(scenario.mission, track=track), world=track)
        long = _TimedLockstep(scenario).seconds
        rows[f"{_LONG_TRACK_GATES} gates: a replan, {planner}"] = np.array(long["add_odometry"])
    update = np.array(long["add_measurements"]) + np.median(long["estimate"])
    rows[f"{_LONG_TRACK_GATES} gates: a mapping update"] = update
    return markdown(
        ("stage", "median, ms", "99%, ms"),
        (
            (name, *(f"{1000 * each:.2f}" for each in np.percentile(values, [50, 99])))
            for name, values in rows.items()
        ),
    )


def _time_ipopt(scenario: Scenario, problems: list[tuple[Array, Array]]) -> Array:
    solver = IpoptMpc(scenario.mission.vehicle, scenario.mission.settings.mpc)
    ends = []
    for problem in problems[-_IPOPT_TICKS:]:
        solver.solve(*problem)
        ends.append(time.perf_counter())
    return np.diff(ends)


def _long_track() -> Track:
    """A slalom round a wide circle."""
    radius = _LONG_TRACK_GATES * _GATE_SPACING / (2 * math.pi)
    gates = []
    for number in range(_LONG_TRACK_GATES):
        angle, reach = number * _GATE_SPACING / radius, radius + 2 * (number % 2)
        position = np.array([reach * math.sin(angle), radius - reach * math.cos(angle), 2.0])
        gates.append(Gate(position, angle, (1.5, 1.5)))
    return Track("long", True, np.array([-6.0, 0.0, 0.0]), 0.0, (1.5, 1.5), tuple(gates))
