"""Flies one case on one seed, in lockstep."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from racing_bench.suites import RANDOM, SMALL_ROOM, Case
from racing_bench.variants import VARIANTS
from racing_common.formats.track_file import save_track
from racing_sim.layouts import random_track, small_room_track
from racing_sim.realism import Realism
from racing_sim.scenario import Scenario, make_scenario

_RANDOM_GATES = (5, 20)


def scenario_of(case: Case, seed: int) -> Scenario:
    """A random track goes through a file, and so through every check of a user's."""
    options = {**case.options, "seed": seed}
    if "effect" in options:
        options["conditions"] = Realism.alone(options.pop("effect"), options.pop("times"))
    if options["track"] not in (RANDOM, SMALL_ROOM):
        return make_scenario(options)
    rng = np.random.default_rng([seed, 6])
    if options["track"] == SMALL_ROOM:
        track = small_room_track(rng)
    else:
        track = random_track(rng, int(rng.integers(*_RANDOM_GATES, endpoint=True)))
    with tempfile.TemporaryDirectory(prefix="race_") as scratch:
        save_track(track, Path(scratch, options["track"]))
        return make_scenario(options, Path(scratch))


def fly_in_lockstep(case: Case, seed: int) -> dict[str, Any]:
    """The flight's result.json, and the processor time that it took."""
    flight = VARIANTS[case.variant](scenario_of(case, seed))
    began = time.process_time()
    summary = flight.run().summary()
    return {**summary, "processor_time": time.process_time() - began}
