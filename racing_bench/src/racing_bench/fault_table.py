"""Every fault at race pace: one flight, forked for each fault at a moment of its own."""

from __future__ import annotations

import json
import os
import traceback
from functools import partial
from typing import Any, Callable, Mapping, Sequence

import numpy as np

from racing_bench.faults import Fault, FaultyLockstep, faults_of
from racing_common.geometry import norm
from racing_common.link_status import Authority
from racing_common.signals import Phase
from racing_sim.referee import Outcome
from racing_sim.results import FlightLog
from racing_sim.scenario import Scenario

FORKS = 26  # of each flight
_CLEAN_GATES = 3  # passed in the race since the last sign of the fault, which ends a fork
_PATIENCE = 45.0  # s after the fault
_SPIN_DOWN_TIME = 6.0  # s on the ground within which the motors must stop
_NOTICE_TIME = 2.5  # s within which the stack answers any fault that it answers at all
RACED_ON, LANDED, CRASHED, OTHER = _ENDINGS = "raced on", "landed", "crashed", "other"


def follow_up(flight: FaultyLockstep, fault: Fault) -> dict[str, Any]:
    """Injects a fault, and flies until the vehicle has raced on, landed or crashed."""
    referee, speed = flight.log.referee, norm(flight.simulator.truth.velocity)
    flight.inject(fault)
    referee.min_clearance = np.inf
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
        "stopped_in": flight.stopped_in,
        "clearance": min(referee.min_clearance, 99.0),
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
    """Its own flight has no fault. The forks' results are in ``measured["forks"]``.

    They begin after the first lap, and while enough of the race is left to race on in. Each kind
    of fault comes once before any comes again, in an order that the seed draws.
    """

    def __init__(
        self, scenario: Scenario, faults: Sequence[Fault] = (), forks: int = FORKS
    ) -> None:
        super().__init__(scenario)
        mission, kinds = scenario.mission, faults or faults_of(scenario.mission)
        names = f"{mission.track.name} {mission.vehicle.name} {mission.is_on_gates}"
        rng = np.random.default_rng([scenario.seed, 5, *names.encode()])
        order = rng.permutation(np.resize(rng.permutation(len(kinds)), forks))
        self._faults = [kinds[index] for index in order]
        first, last = len(scenario.world.gates) + 2, mission.passes - _CLEAN_GATES - 1
        # In gates passed: one moment in each equal part of that stretch.
        self._moments = first + (last - first) * (np.arange(forks) + rng.random(forks)) / forks

    def run(self) -> FlightLog:
        """See `Lockstep`."""
        forks: list[Any] = []
        planned = [fault.name for fault in self._faults]
        self.log.measured.update(forks=forks, planned=planned, warnings=self.warnings)
        for moment, fault in zip(self._moments, self._faults):
            if self._fly_to(moment):
                forks.append(in_fork(partial(follow_up, self, fault)))
        return super().run()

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
    planned = [name for result in results for name in result["planned"]]

    def row(label: str, names: list[str]) -> list[object]:
        flown = [fork for fork in forks if fork["fault"] in names]
        counts = [sum(fork["ending"] == ending for fork in flown) for ending in _ENDINGS]
        stops = [fork["stopped_in"] for fork in flown if fork["stopped_in"] is not None]
        distances = f"{np.median(stops):.0f} ({max(stops):.0f})" if stops else ""
        unflown = sum(name in names for name in planned) - len(flown)
        return [label, *counts, unflown, distances, sum(fork["bad_commands"] for fork in flown)]

    rows = [row(fault.value[0], [fault.name]) for fault in Fault]
    header = ["fault", *_ENDINGS, "not flown", "stopped in, m (furthest)", "bad commands"]
    return header, [*rows, row("all", [fault.name for fault in Fault])]
