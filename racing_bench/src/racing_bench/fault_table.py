"""Every fault at race pace: one flight, forked for each fault at moments of its later laps."""

from __future__ import annotations

import json
import os
import traceback
from typing import Any, Callable, Iterable, Mapping, Sequence

import numpy as np

from racing_bench.faults import Fault, FaultyLockstep
from racing_common.geometry import norm
from racing_common.link_status import Authority
from racing_common.signals import Phase
from racing_sim.referee import Outcome
from racing_sim.results import FlightLog
from racing_sim.scenario import Scenario

MOMENTS = 6  # spread over laps 2 and 3
_CLEAN_GATES = 3  # passed in the race since the last sign of the fault, which ends a fork
_PATIENCE = 45.0  # s after the fault
_SPIN_DOWN_TIME = 6.0  # s on the ground within which the motors must stop
_NOTICE_TIME = 2.5  # s within which the stack answers any fault that it answers at all
RACED_ON, LANDED, CRASHED, OTHER = _ENDINGS = "raced on", "landed", "crashed", "other"


def follow_up(flight: FaultyLockstep, fault: Fault) -> dict[str, Any]:
    """Injects a fault, and flies until the vehicle has raced on, landed or crashed."""
    referee, speed = flight.log.referee, norm(flight.simulator.truth.velocity)
    flight.inject(fault)
    calm_since, has_raced_on = len(referee.pass_times), False
    while referee.outcome is None and flight.now < flight.begins + _PATIENCE and not has_raced_on:
        flight.step()
        supervisor = flight.stack.control.supervisor
        is_active = flight.now < flight.ends < np.inf or flight.stack.guard.has_taken_over
        if supervisor.phase is not Phase.RACE or supervisor.warning(flight.now) or is_active:
            calm_since = len(referee.pass_times)
        is_noticed = flight.now > flight.begins + _NOTICE_TIME
        has_raced_on = is_noticed and len(referee.pass_times) >= calm_since + _CLEAN_GATES
    reason, seconds = flight.stack.status().reason, flight.now - flight.begins
    return {
        "fault": fault.name,
        "ending": RACED_ON if has_raced_on else _ending(flight),
        "outcome": referee.outcome and referee.outcome.value,
        "reason": reason,
        "moment": flight.begins,
        "seconds": seconds,
        "speed": speed,
        "run_on": flight.run_on,
        "bad_commands": flight.bad_commands,
    }


def _ending(flight: FaultyLockstep) -> str:
    """A flight counts as landed only if its motors stop too."""
    outcome, deadline = flight.log.referee.outcome, flight.now + _SPIN_DOWN_TIME
    if outcome not in (Outcome.FINISHED, Outcome.LANDED_EARLY):
        return CRASHED if outcome and outcome.value.startswith("hit_") else OTHER
    while flight.autopilot.authority is not Authority.NOBODY and flight.now < deadline:
        flight.step()
    if flight.autopilot.authority is not Authority.NOBODY:
        return OTHER
    return RACED_ON if outcome is Outcome.FINISHED else LANDED


def in_fork(work: Callable[[], Any]) -> Any:
    """What ``work`` returns, through JSON, when a copy of this process does it."""
    reader, writer = os.pipe()
    child = os.fork()
    if child == 0:
        try:
            os.write(writer, json.dumps(work()).encode())
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as pipe:
        text = pipe.read()
    os.waitpid(child, 0)
    if not text:
        raise RuntimeError("a forked flight failed")
    return json.loads(text)


class ForkingFlight(FaultyLockstep):
    """Its own flight has no fault, and ends at the last moment. The forks' results are in
    ``measured["forks"]``. The scenario needs four laps, so that each fork has a race ahead."""

    def __init__(
        self, scenario: Scenario, faults: Iterable[Fault] = Fault, moments: int = MOMENTS
    ) -> None:
        super().__init__(scenario)
        gates, rng = len(scenario.world.gates), np.random.default_rng([scenario.seed, 5])
        self._faults = list(faults)
        # In gates passed: one moment in each equal part of laps 2 and 3.
        self._moments = 1 + gates * (1 + 2 * (np.arange(moments) + rng.random(moments)) / moments)

    def run(self) -> FlightLog:
        """See `Lockstep`."""
        forks: list[Any] = []
        self.log.measured.update(forks=forks, moments=len(self._moments))
        try:
            for moment in self._moments:
                if self._fly_to(moment):
                    forks += [in_fork(lambda it=it: follow_up(self, it)) for it in self._faults]  # type: ignore[misc]
        finally:
            self.simulator.close()
        return self.log

    def _fly_to(self, moment: float) -> bool:
        """A fraction of a gate is that share of the time that the leg took a lap earlier."""
        referee, passes, gates = self.log.referee, int(moment), len(self.scenario.world.gates)
        while referee.outcome is None:
            times = referee.pass_times
            if len(times) > passes:
                return True
            if len(times) == passes:
                leg = times[passes - gates] - times[passes - gates - 1]
                if self.now >= times[-1] + moment % 1 * leg:
                    return True
            self.step()
        return False


def fault_table(results: Sequence[Mapping[str, Any]]) -> tuple[list[str], list[list[object]]]:
    """The header and the rows, for the results of some `ForkingFlight`s."""
    forks = [fork for result in results for fork in result["forks"]]
    planned = sum(result["moments"] for result in results)

    def row(label: str, flown: list[Any], wanted: int) -> list[object]:
        counts = [sum(fork["ending"] == ending for fork in flown) for ending in _ENDINGS]
        run_on = [fork["run_on"] for fork in flown if fork["ending"] != RACED_ON]
        distances = f"{np.median(run_on):.0f} ({max(run_on):.0f})" if run_on else ""
        bad = sum(fork["bad_commands"] for fork in flown)
        return [label, *counts, wanted - len(flown), distances, bad]

    rows = [
        row(fault.value[0], [fork for fork in forks if fork["fault"] == fault.name], planned)
        for fault in Fault
    ]
    header = ["fault", *_ENDINGS, "not flown", "ran on, m (furthest)", "bad commands"]
    return header, [*rows, row("all", forks, planned * len(Fault))]
