"""``python -m racing_bench.surveys FIRST_SEED COUNT`` scores the maps of simulated demonstrations.

The camera is slow, late and askew, and the gates have several widths; ``map`` is told none of it.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from typing import Any, Mapping

import numpy as np

from gate_perception.detector import GateDetector
from racing_bench.tables import markdown
from racing_common.anchor import Anchor
from racing_common.geometry import Array, norm
from racing_common.mission import Mission
from racing_common.signals import GateMeasurements, State
from racing_common.track import Track
from racing_replay.demonstration.recorder import Demonstration
from racing_sim.effects import Effects, true_lens
from racing_sim.imaging import SimulatedCamera
from racing_sim.layouts import random_track, small_room_track
from racing_sim.lockstep import Lockstep
from racing_sim.scenario import Scenario, make_scenario
from racing_sim.sensors import DriftingOdometry

_IMAGE_RATES = (2.5, 5.0, 10.0, 30.0)  # Hz
_MAX_DELAY, _MAX_MOUNT_ERROR = 0.3, 20.0  # s, degrees
_WIDTHS = (0.85, 1.35)  # times the size that map is told
_SAME_GATE = 1.5  # m
_ODOMETRIES = {"no drift": (0.0, False), "0.5% drift": (0.5, False), "realistic": (0.0, True)}


@dataclass(frozen=True, eq=False)
class Lap:
    """One demonstration, before any odometry has measured it."""

    mission: Mission  # its track is the real one
    effects: Effects
    truths: list[State]
    images: list[GateMeasurements]


def demonstrated(seed: int) -> Lap:
    """The pilot is the stack, which flies the real track blind, on exact odometry."""
    rng = np.random.default_rng([seed, 28])
    is_small = seed % 3 == 0
    track = small_room_track(rng, 6) if is_small else random_track(rng, int(rng.integers(4, 6)))
    widths = track.gate_size[0] * rng.uniform(*_WIDTHS, len(track.gates))
    gates = [replace(gate, size=(width, gate.size[1])) for gate, width in zip(track.gates, widths)]
    track = replace(track, gates=tuple(gates))
    options = {"vision": False, "laps": 1, "speed": 1.5 if is_small else 3, "planner": "waypoints"}
    mission = replace(make_scenario(options).mission, track=track)
    truths: list[State] = []

    def record(topic: str, _: float, value: Any) -> None:
        if topic == "ground_truth/odometry":
            truths.append(value)

    Lockstep(Scenario(mission, track, seed, drift=0.0), record).run()

    scenario, axis = make_scenario({"conditions": "realistic", "seed": seed}), rng.normal(size=3)
    effects = replace(
        scenario.conditions.effects,
        mount_deg=tuple(axis / np.linalg.norm(axis) * rng.uniform(0, _MAX_MOUNT_ERROR)),
        time_offset=-rng.uniform(0, _MAX_DELAY),
        odometry_scale=0.0,
    )
    told = mission.vehicle.camera
    mount = replace(scenario.conditions, effects=effects).true_vehicle(mission.vehicle).camera.mount
    camera = SimulatedCamera(track, true_lens(told.lens, effects), mount, effects, seed, False)
    stride = round(1 / _IMAGE_RATES[seed % 4] / (truths[1].stamp - truths[0].stamp))
    detector, images = GateDetector(), []
    for truth in truths[::stride]:
        found = detector.detect(camera.image(truth), told.lens, told.mount, track.gate_size)
        stamp = truth.stamp - effects.time_offset + rng.normal(0, effects.stamp_jitter)
        images.append(GateMeasurements(stamp, found))
    camera.close()
    return Lap(mission, effects, truths, images)


def surveyed(lap: Lap, effects: Effects, drift: float, seed: int) -> Track:
    """The map of a lap, with odometry of these errors."""
    mission, rng = lap.mission, np.random.default_rng([seed, 2])
    demonstration = Demonstration(
        mission.vehicle, mission.settings.mapping, mission.track.gate_size
    )
    odometry = DriftingOdometry(drift, Anchor(0.0, np.zeros(3)), rng, effects)
    for truth in lap.truths:
        demonstration.add_odometry(odometry.measure(truth))
    for image in lap.images:
        demonstration.add_measurements(image)
    return demonstration.surveyed_track("surveyed").track


def errors_of(drawn: Track, real: Track) -> Array | None:
    """Each gate's distance from its true place; None unless it has the right gates in order."""
    if len(drawn.gates) != len(real.gates):
        return None
    errors = np.array([norm(a.position - b.position) for a, b in zip(drawn.gates, real.gates)])
    is_facing = all(a.normal @ b.normal > 0.9 for a, b in zip(drawn.gates, real.gates))
    return errors if is_facing and errors.max() < _SAME_GATE else None


def table(laps: Mapping[int, Lap]) -> str:
    """The same laps, by seed, under each kind of odometry."""
    rows = []
    for name, (drift, is_realistic) in _ODOMETRIES.items():
        maps = []
        for seed, lap in laps.items():
            drawn = surveyed(lap, lap.effects if is_realistic else Effects(), drift, seed)
            errors = errors_of(drawn, lap.mission.track)
            maps += [] if errors is None else [(errors, errors / (drawn.map_sigma or np.nan))]
        errors, sigmas = map(np.concatenate, zip(*maps))
        close = sum(np.median(each) < 0.1 for each, _ in maps)
        counts = (f"{count} of {len(laps)}" for count in (len(maps), close))
        rows.append([name, *counts, f"{np.median(errors):.3f}", f"{np.mean(sigmas < 2):.0%}"])
    header = "every gate, no false one", "and a median under 0.1 m", "median, m", "within 2σ"
    return markdown(["odometry", *header], rows)


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    print(table({seed: demonstrated(seed) for seed in range(first, first + count)}))
