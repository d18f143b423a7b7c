"""Ways to fly a scenario: ablations of the stack, and changes to the world."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, Callable

import numpy as np

from gate_perception.detector import GateDetector
from racing_bench.baseline import BaselineLockstep
from racing_bench.calibration import CalibratedRace
from racing_bench.fault_table import ForkingFlight
from racing_bench.gates_only import GATES_ONLY_VARIANTS
from racing_bench.heats import Heats
from racing_bench.slow_computer import SlowComputer
from racing_bench.suites import SLOWDOWNS
from racing_common.camera import Camera
from racing_common.geometry import norm
from racing_common.room import Obstacle, Room
from racing_common.settings import Assignment, PlannerKind
from racing_common.signals import GateMeasurement
from racing_common.track import Track
from racing_replay.demonstration.recorder import Demonstration
from racing_sim.conditions import GateMotion
from racing_sim.lockstep import Lockstep
from racing_sim.scenario import Scenario
from racing_sim.stand_in.lockstep import HardwareLockstep

_TYPICAL_VARIANCE = np.square([0.35, 0.004, 0.003, 0.13])  # the network's mean, at 7 m
_MOVE = 3.0  # m
_SWAY, _SWAY_SPEED = 0.5, 0.5  # m, m/s
_FISHEYE = Camera(640, 480, (280.0, 280.0), (322.0, 237.0), "equidistant", (-0.01, 0.02, -0.01, 0))
_WALL_GAP, _PILLAR_RADIUS = 1.6, 0.3  # m
_SURVEY_SIGMA = 0.3  # m
_DEMONSTRATION_SPEED = 3.0  # m/s
_SAME_GATE = 1.5  # m from its real place, for a gate on a demonstrated map


class FixedVariance(GateDetector):
    """A plug-in detector that gives every measurement the same variance."""

    variance = _TYPICAL_VARIANCE

    def detect(self, *arguments: Any, **options: Any) -> tuple[GateMeasurement, ...]:
        """See `GateDetector`."""
        gates = super().detect(*arguments, **options)
        return tuple(replace(gate, variance=self.variance) for gate in gates)


class NoVariance(FixedVariance):
    """With no noise on a measurement, the Kalman gain is 1."""

    variance = np.full(4, 1e-12)


def _with_detector(scenario: Scenario, kind: type) -> Lockstep:
    parts = replace(scenario.parts, detector=f"{__name__}:{kind.__name__}")
    return Lockstep(replace(scenario, parts=parts))


def _with_settings(scenario: Scenario, section: str, **changes: Any) -> Scenario:
    settings = scenario.mission.settings
    settings = replace(settings, **{section: replace(getattr(settings, section), **changes)})
    return replace(scenario, mission=replace(scenario.mission, settings=settings))


def _paper_rule(scenario: Scenario) -> Scenario:
    return _with_settings(scenario, "mapping", assignment=Assignment.NEXT_GATE, share_drift=False)


def _no_filter(scenario: Scenario) -> Lockstep:
    """A gate is wherever it was last seen."""
    exact = _with_settings(_paper_rule(scenario), "mapping", attitude_sigma=0, stamp_sigma=0)
    return _with_detector(exact, NoVariance)


def _moved_gate(scenario: Scenario) -> Lockstep:
    """Any gate but the two that the vehicle is at as the first lap ends."""
    rng, world = np.random.default_rng([scenario.seed, 4]), scenario.world
    bearing = rng.uniform(0, 2 * math.pi)
    shift = _MOVE * math.cos(bearing), _MOVE * math.sin(bearing), 0.0
    motion = GateMotion(int(rng.integers(2, len(world.frames))), shift, len(world.gates) + 1)
    return Lockstep(replace(scenario, motion=motion))


def _swaying_gate(scenario: Scenario) -> Lockstep:
    frame = int(np.random.default_rng([scenario.seed, 4]).integers(len(scenario.world.frames)))
    x, y, z = _SWAY * scenario.world.frames[frame].rotation[:, 1]
    return Lockstep(replace(scenario, motion=GateMotion(frame, (x, y, z), sway_speed=_SWAY_SPEED)))


def _grey_fisheye(scenario: Scenario) -> Lockstep:
    conditions = replace(scenario.conditions, lens=_FISHEYE, grey=True)
    return Lockstep(replace(scenario, conditions=conditions))


def _surveyed(scenario: Scenario) -> Lockstep:
    track = replace(scenario.mission.track, map_sigma=_SURVEY_SIGMA)
    return Lockstep(replace(scenario, mission=replace(scenario.mission, track=track)))


def _walled(scenario: Scenario) -> Lockstep:
    """Walls and a ceiling close round the gates, and a pillar on the line of a free flight."""
    told = scenario.mission.track
    blind = _with_settings(replace(scenario, world=told, drift=0), "race", vision=False, laps=1)
    free = Lockstep(blind).run()
    moment = np.mean(free.referee.pass_times[1:3])
    pillar = free.path[np.searchsorted(free.path[:, 0], moment), 1:3]
    points = np.array([told.start_position, *(gate.position for gate in told.gates)])
    (left, near, _), (right, far, top) = points.min(0) - _WALL_GAP, points.max(0) + _WALL_GAP
    room = Room(np.array([[left, near], [right, near], [right, far], [left, far]]), float(top))
    told, world = (
        replace(track, room=room, obstacles=(Obstacle(pillar, _PILLAR_RADIUS, room.ceiling),))
        for track in (told, scenario.world)
    )
    return Lockstep(replace(scenario, world=world, mission=replace(scenario.mission, track=told)))


def demonstrated_track(scenario: Scenario) -> Track:
    """The map from one lap by a pilot who knows the real track: the stack itself, told of it."""
    lap = _with_settings(
        scenario, "race", laps=1, speed=_DEMONSTRATION_SPEED, planner=PlannerKind.WAYPOINTS
    )
    mission = replace(lap.mission, track=scenario.world)
    demonstration = Demonstration(
        mission.vehicle, mission.settings.mapping, mission.track.gate_size
    )

    def record(topic: str, _: float, value: Any) -> None:
        if topic == "odometry":
            demonstration.add_odometry(value)
        elif topic == "gate_measurements":
            demonstration.add_measurements(value)

    Lockstep(replace(lap, mission=mission), record).run()
    return demonstration.surveyed_track("demonstrated").track


def is_same_track(drawn: Track, real: Track) -> bool:
    """Whether it has every gate, in order and the right way round."""
    return (drawn.closed, len(drawn.gates)) == (real.closed, len(real.gates)) and all(
        norm(one.position - other.position) < _SAME_GATE and one.normal.dot(other.normal) > 0.9
        for one, other in zip(drawn.gates, real.gates)
    )


def _demonstrated(scenario: Scenario) -> Lockstep:
    track = demonstrated_track(scenario)
    flight = Lockstep(replace(scenario, mission=replace(scenario.mission, track=track)))
    flight.log.measured["same_track"] = is_same_track(track, scenario.world)
    return flight


VARIANTS: dict[str, Callable[[Scenario], Lockstep]] = {
    "full": Lockstep,
    "baseline": BaselineLockstep,
    "paper_rule": lambda scenario: Lockstep(_paper_rule(scenario)),
    "fixed_variance": partial(_with_detector, kind=FixedVariance),
    "no_filter": _no_filter,
    "moved_gate": _moved_gate,
    "swaying_gate": _swaying_gate,
    "grey_fisheye": _grey_fisheye,
    "demonstrated": _demonstrated,
    "walled": _walled,
    "calibrated": CalibratedRace,
    "heats": Heats,
    "hardware": HardwareLockstep,
    "faults": ForkingFlight,
    "surveyed": _surveyed,
    **{f"slower_{each}": partial(SlowComputer, slowdown=each) for each in SLOWDOWNS},
    **GATES_ONLY_VARIANTS,
}
