"""A series of heats with one memory, and then two in which that memory is out of date."""

from __future__ import annotations

import math
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, Sequence

import numpy as np

from racing_bench import tables
from racing_onboard.memory.file import read_memory
from racing_onboard.memory.recall import Recall
from racing_sim.conditions import GateMotion
from racing_sim.lockstep import Lockstep
from racing_sim.results import FlightLog
from racing_sim.scenario import Scenario

HEATS = 3
_MOVE, _LOAD = 1.0, 1.1  # m that a gate is moved, and the factor on the mass


class Heats(Lockstep):
    """Its own flight is the first heat. ``measured["heats"]`` holds them all: the series, a heat
    with a gate moved, and one with more mass. The last two both start from the series' memory."""

    def __init__(self, scenario: Scenario) -> None:
        self._folder, self._described = tempfile.TemporaryDirectory(prefix="race_"), scenario
        self._memory = Path(self._folder.name, "memory.yaml")
        super().__init__(_remembering(scenario, self._memory))

    def run(self) -> FlightLog:
        """See `Lockstep`."""
        with self._folder:
            logs = [super().run()]
            for _ in range(1, HEATS):
                logs.append(Lockstep(_remembering(self._described, self._memory)).run())
            for scenario in _with_moved_gate(self._described), _heavier(self._described):
                copy = shutil.copy(self._memory, self._memory.with_name("copy.yaml"))
                logs.append(Lockstep(_remembering(scenario, Path(copy))).run())
        self.log.measured["heats"] = [(log.outcome.value, log.heat_time) for log in logs]
        return self.log


def _remembering(scenario: Scenario, path: Path) -> Scenario:
    mission = Recall(read_memory(path), scenario.mission).mission()
    return replace(
        scenario, mission=mission, parts=replace(scenario.parts, memory=(path, scenario.mission))
    )


def _with_moved_gate(scenario: Scenario) -> Scenario:
    rng = np.random.default_rng([scenario.seed, 4])
    frame, bearing = int(rng.integers(len(scenario.world.frames))), rng.uniform(0, 2 * math.pi)
    motion = GateMotion(frame, (_MOVE * math.cos(bearing), _MOVE * math.sin(bearing), 0.0))
    return replace(scenario, world=motion.apply(scenario.world, 0.0))


def _heavier(scenario: Scenario) -> Scenario:
    mass_factor = _LOAD * scenario.conditions.mass_factor
    return replace(scenario, conditions=replace(scenario.conditions, mass_factor=mass_factor))


def heats_table(rows: Sequence[tables.Row]) -> str:
    """The mean heat time of those that finished, and how many did."""

    def cell(heats: Sequence[Any]) -> str:
        times = [time for outcome, time in heats if outcome == "finished"]
        mean = f"{np.mean(times):.1f} s; " if times else ""
        return f"{mean}{len(times)} of {len(heats)}"

    names = [f"heat {number + 1}" for number in range(HEATS)]
    return tables.markdown(
        ("flight", *names, "a gate moved 1 m", "10% heavier"),
        (
            (case.label, *map(cell, zip(*(result["heats"] for result in results))))
            for case, results in rows
        ),
    )
