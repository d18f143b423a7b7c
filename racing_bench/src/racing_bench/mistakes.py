"""``python -m racing_bench.mistakes FIRST_SEED COUNT`` scores the diagnosis on simulated flights.

Two flights in three have one mistake in their set-up, and the third has none.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from typing import Any, Callable

import numpy as np

from racing_common.geometry import GRAVITY, Array, yaw_rotation
from racing_common.mission import Mission
from racing_common.poses.axes import PoseAxes
from racing_common.signals import Imu, State
from racing_replay.diagnosis import Debrief
from racing_sim.layouts import displaced, random_track, resized
from racing_sim.lockstep import Listener, Lockstep
from racing_sim.results import FlightLog
from racing_sim.scenario import Scenario, make_scenario

_GATES = 3  # of a track, which is flown once
_PATIENCE = 3.0  # s for which start is tried
_TIME_LIMIT = 12.0  # s, after which a flight with a mistake is broken off
_IMAGE_RATE = 15.0  # Hz
_FOOT = 0.3048  # m


@dataclass(frozen=True)
class Setup:
    """A scenario, and what the drivers do to each sensor's data on its way to the stack."""

    scenario: Scenario
    image: Callable[[float, Array], tuple[float, Array]] = lambda stamp, image: (stamp, image)
    imu: Callable[[Imu], Imu] = lambda imu: imu
    odometry: Callable[[State], State] = lambda state: state
    lands: bool = False  # or else it ends at its last gate, to save time


def _either(rng: np.random.Generator, low: float, high: float) -> float:
    return float(rng.choice([-1, 1]) * rng.uniform(low, high))


def _with_effects(scenario: Scenario, **values: Any) -> Setup:
    conditions = scenario.conditions
    effects = replace(conditions.effects, **values)
    return Setup(replace(scenario, conditions=replace(conditions, effects=effects)))


def _told(scenario: Scenario, **changes: Any) -> Setup:
    return Setup(replace(scenario, mission=replace(scenario.mission, **changes)))


def _outer_size(scenario: Scenario, rng: np.random.Generator) -> Setup:
    return _told(scenario, track=resized(scenario.mission.track, rng.uniform(1.25, 1.5)))


def _askew(scenario: Scenario, rng: np.random.Generator) -> Setup:
    angles = np.array(scenario.conditions.effects.mount_deg)
    angles[rng.integers(3)] = _either(rng, 8, 20)
    return _with_effects(scenario, mount_deg=tuple(angles))


def _absent_gate(scenario: Scenario, rng: np.random.Generator) -> Setup:
    track = scenario.mission.track
    first, second, *rest = track.gates
    aside = np.cross(second.position - first.position, (0, 0, 1))
    aside *= _either(rng, 2.5, 4) / np.linalg.norm(aside)
    extra = replace(first, position=(first.position + second.position) / 2 + aside)
    return _told(scenario, track=replace(track, gates=(first, extra, second, *rest)))


def _moved_gate(scenario: Scenario, rng: np.random.Generator) -> Setup:
    gates, entry = list(scenario.world.gates), rng.integers(2)
    shift = yaw_rotation(rng.uniform(0, 2 * np.pi))[:, 0] * rng.uniform(1.0, 2.0)
    gates[entry] = replace(gates[entry], position=gates[entry].position + shift)
    return _told(scenario, track=replace(scenario.world, gates=tuple(gates), map_sigma=0.1))


def _late_images(scenario: Scenario, rng: np.random.Generator) -> Setup:
    return _with_effects(scenario, time_offset=-rng.uniform(0.08, 0.25))


def _in_feet(state: State) -> State:
    return replace(state, position=state.position / _FOOT, velocity=state.velocity / _FOOT)


def _imu_upside_down(imu: Imu) -> Imu:
    return Imu(imu.stamp, imu.rates_body * (1, -1, -1), imu.specific_force_body * (1, -1, -1))


# Each is named for the kind of finding that is right, with a qualifier after a colon.
MISTAKES: dict[str, Callable[[Scenario, np.random.Generator], Setup]] = {
    "gate size": _outer_size,
    "mount": _askew,
    "delay": _late_images,
    "mirror": lambda it, _: Setup(it, image=lambda stamp, image: (stamp, image[:, ::-1].copy())),
    "mount: upside down": lambda it, _: _with_effects(it, mount_deg=(0.0, 0.0, 180.0)),
    "focal length": lambda it, rng: _with_effects(it, focal_length=_either(rng, 0.15, 0.3)),
    "gate not found": _absent_gate,
    "gate moved": _moved_gate,
    "stamps": lambda it, _: Setup(it, image=lambda stamp, image: (1000 * stamp, image)),
    "units: gyroscope": lambda it, _: Setup(
        it, imu=lambda imu: replace(imu, rates_body=np.degrees(imu.rates_body))
    ),
    "units: accelerometer": lambda it, _: Setup(
        it, imu=lambda imu: replace(imu, specific_force_body=imu.specific_force_body / GRAVITY)
    ),
    "axes: IMU": lambda it, _: Setup(it, imu=_imu_upside_down),
    "axes: odometry": lambda it, _: Setup(it, odometry=PoseAxes.parse("ned").to_ros),
    "quaternion order": lambda it, _: Setup(
        it, odometry=lambda state: replace(state, orientation=np.roll(state.orientation, -1))
    ),
    "units: odometry": lambda it, _: Setup(it, odometry=_in_feet),
    "mass": lambda it, rng: Setup(
        replace(it, conditions=replace(it.conditions, mass_factor=rng.uniform(1.4, 1.7)))
    ),
}
_NEED_ODOMETRY = ("axes: odometry", "quaternion order", "units: odometry")


class MistakenFlight(Lockstep):
    """A flight whose sensors reach the stack, and the listener, as a `Setup` says."""

    def __init__(self, setup: Setup, listener: Listener) -> None:
        def relay(topic: str, now: float, value: Any) -> None:
            listener(topic, now, setup.imu(value) if topic == "imu" else value)

        super().__init__(setup.scenario, relay)
        self._setup = setup

    def capture(self) -> tuple[float, Array] | None:
        """See `Lockstep`."""
        frame = super().capture()
        return frame and self._setup.image(*frame)

    def sense(self, truth: State, imu: Imu | None) -> None:
        """See `Lockstep`."""
        super().sense(truth, imu and self._setup.imu(imu))

    def source(self, truth: State) -> list[State]:
        """See `Lockstep`."""
        return [self._setup.odometry(state) for state in super().source(truth)]

    def run(self) -> FlightLog:
        """Flies until the referee ends the flight, or a crew would."""
        log = self.log
        while log.referee.outcome is None:
            self.step()
            if not self._setup.lands and (log.heat_time is not None or self.now > _TIME_LIMIT):
                break
            if self.now > _PATIENCE and not log.events[-1].flight:
                log.refuse(self.stack.start(self.clock) or "")
        self.simulator.close()
        return log


def setup_of(seed: int) -> tuple[str, Setup]:
    """The name of the seed's mistake, or an empty one, and its flight."""
    rng = np.random.default_rng([seed, 29])
    name = "" if seed % 3 == 2 else list(MISTAKES)[(seed - seed // 3) % len(MISTAKES)]
    is_on_gates = rng.uniform() < 0.4 and name not in _NEED_ODOMETRY
    options = {"conditions": "realistic", "seed": seed, "speed": rng.uniform(4, 8)}
    options["vehicle"] = rng.choice(["hummingbird", "racer"])
    scenario = make_scenario({**options, "odometry_source": "gates" if is_on_gates else "external"})
    track = random_track(rng, 5)
    track = replace(track, closed=False, gates=track.gates[:_GATES])
    world = resized(displaced(track, 0.5, rng), 1 + scenario.conditions.effects.gate_size)
    vehicle = scenario.mission.vehicle
    vehicle = replace(vehicle, camera=replace(vehicle.camera, rate=_IMAGE_RATE))
    mission = Mission(track, vehicle, scenario.mission.settings)
    scenario = replace(scenario, mission=mission, world=world)
    return name, MISTAKES[name](scenario, rng) if name else Setup(scenario, lands=True)


def diagnosed(setup: Setup) -> FlightLog:
    """The flight, with its findings."""
    debrief = Debrief(setup.scenario.mission)
    log = MistakenFlight(setup, lambda topic, _, value: debrief.add(topic, value)).run()
    log.findings = debrief.findings()
    return log


def main(first: int, count: int) -> None:
    """Prints a line for each flight, and the score."""
    scores: dict[bool, list[bool]] = {True: [], False: []}
    for seed in range(first, first + count):
        name, setup = setup_of(seed)
        log = diagnosed(setup)
        named = log.findings[0].kind if log.findings else ""
        scores[bool(name)].append(named == name.partition(":")[0])
        print(f"{seed}: {name or 'sound'}; {log.outcome.value}; named {named or 'nothing'}")
    print(f"the first cause named is the true one: {sum(scores[True])} of {len(scores[True])}")
    print(f"nothing is named in a sound flight: {sum(scores[False])} of {len(scores[False])}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
