"""Flights on the camera and the IMU alone: the estimate's error, and spells without a gate."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Sequence

import numpy as np

from racing_bench import tables
from racing_bench.suites import Case
from racing_common.geometry import Array, norm
from racing_common.history import StateHistory
from racing_common.signals import GateMeasurements, State
from racing_common.track import Gate, Track
from racing_sim.layouts import displaced
from racing_sim.lockstep import Lockstep
from racing_sim.results import FlightLog
from racing_sim.scenario import Scenario

_NEES_PERIOD = 0.1  # s
_SPIN_DOWN_TIME = 4.0  # s on the ground within which the motors must stop
_BLIND_LEG, _LEG = 20.0, 28.0  # m
_DISPLACEMENT = 0.5  # m, of the gates on the track of long legs
_BLACKOUT = 1.0  # s


class GatesOnlyLockstep(Lockstep):
    """Also measures the error relative to the next gate, and whether the motors stop.

    ``pass_errors`` are those of the state and map that are flown on. ``nees`` is the filter's mean
    normalised squared error of that gate's position, which is 3 if its covariance is honest.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._truths = StateHistory()
        self._flown: State | None = None
        self._errors: list[float] = []
        self._nees: list[float] = []
        self._sampled = -math.inf

    def run(self) -> FlightLog:
        """Goes on after the touchdown."""
        while self.log.referee.outcome is None:
            self.step()
            self._measure()
        landed = self.now
        while self._acting.thrust > 0 and self.now < landed + _SPIN_DOWN_TIME:
            self.step()
        nees = float(np.mean(self._nees)) if self._nees else None
        motors_off = self._acting.thrust == 0
        measured: dict[str, Any] = self.log.measured
        measured.update(pass_errors=self._errors, nees=nees, motors_off=motors_off)
        return super().run()

    def _on_topic(self, topic: str, value: Any) -> None:
        super()._on_topic(topic, value)
        if topic == "odometry":
            self._flown = value
        elif topic == "ground_truth/odometry":
            self._truths.add(value)

    def _measure(self) -> None:
        world, flown, gate_map = self.scenario.world, self._flown, self.log.gate_map
        estimate, count = self.stack.odometry.estimator.estimate, len(self._errors)
        if estimate is None or flown is None or gate_map is None:
            return
        frame = world.frame_of[count % len(world.gates)]
        real = world.frames[frame].position
        truth = self._truths.at(flown.stamp)
        if len(self.log.referee.pass_times) > count and truth is not None:
            error = _sight_error(gate_map.poses[frame, :3], flown, real, truth)
            self._errors.append(norm(error))

        belief, landmarks = estimate.belief, estimate.landmarks
        truth = self._truths.at(belief.stamp)
        is_racing = 0 < count < self.log.referee.passes_needed
        if is_racing and truth is not None and belief.stamp > self._sampled + _NEES_PERIOD:
            self._sampled = belief.stamp
            error = _sight_error(landmarks.poses(belief)[frame, :3], belief.state, real, truth)
            covariance = landmarks.covariances(belief)[frame, :3, :3]
            self._nees.append(float(error @ np.linalg.solve(covariance, error)))


def _sight_error(gate: Array, state: State, real_gate: Array, truth: State) -> Array:
    """The error of a gate's position as seen from the vehicle, along the estimate's axes."""
    seen_body = (real_gate - truth.position) @ truth.rotation
    error: Array = gate - state.position - state.rotation @ seen_body
    return error


class LongLegs(GatesOnlyLockstep):
    """A square of four gates, in which the detector finds nothing for 20 m after each."""

    def __init__(self, scenario: Scenario) -> None:
        radius, gates = _LEG / math.sqrt(2), []
        for index, height in enumerate((2.0, 2.6, 1.8, 2.4)):
            angle = index * math.pi / 2
            position = np.array([radius * math.sin(angle), -radius * math.cos(angle), height])
            gates.append(Gate(position, angle, (1.5, 1.5)))
        start = np.array([-6.0, -radius, 0.0])
        track = Track("long_legs", True, start, 0.0, (1.5, 1.5), tuple(gates))
        world = displaced(track, _DISPLACEMENT, np.random.default_rng(scenario.seed))
        mission = replace(scenario.mission, track=track)
        super().__init__(replace(scenario, mission=mission, world=world))

    def capture(self) -> tuple[float, Array] | None:
        """See `Lockstep`."""
        gates, passed = self.scenario.world.gates, len(self.log.referee.pass_times)
        last_gate = gates[(passed - 1) % len(gates)]
        if not passed or norm(self.simulator.truth.position - last_gate.position) > _BLIND_LEG:
            return super().capture()
        self.stack.add_measurements(GateMeasurements(self.now - self.camera_delay, ()))
        return None


class _FaultAtSpeed(GatesOnlyLockstep):
    """A fault that begins at a random point of the second lap."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        rng, count = np.random.default_rng([scenario.seed, 7]), len(scenario.world.gates)
        self._after_pass, self._delay = count + int(rng.integers(count - 2)), rng.uniform(0.2, 0.9)

    def _fault_age(self) -> float:
        times = self.log.referee.pass_times
        if len(times) <= self._after_pass:
            return -math.inf
        age = self.now - times[self._after_pass] - self._delay
        if age >= 0:
            self.log.measured.setdefault("speed_at_fault", norm(self.simulator.truth.velocity))
        return age


class Blackout(_FaultAtSpeed):
    """The images are black for a second."""

    def capture(self) -> tuple[float, Array] | None:
        """See `Lockstep`."""
        frame = super().capture()
        if frame is not None and 0 <= self._fault_age() < _BLACKOUT:
            return frame[0], np.zeros_like(frame[1])
        return frame


class OdometryLoss(_FaultAtSpeed):
    """External odometry stops, which leaves the reserve."""

    def source(self, truth: State) -> list[State]:
        """See `Lockstep`."""
        return super().source(truth) if self._fault_age() < 0 else []


GATES_ONLY_VARIANTS = {
    "gates_only": GatesOnlyLockstep,
    "long_legs": LongLegs,
    "blackout": Blackout,
    "odometry_loss": OdometryLoss,
}


def estimation_table(rows: Sequence[tables.Row]) -> str:
    """The usual table of races, and one of how the flights ended and the estimate's errors."""

    def cells(case: Case, results: list[tables.Result]) -> list[str]:
        intact = sum(not each["outcome"].startswith("hit_") for each in results)
        stopped = sum(each["motors_off"] for each in results)
        line = [case.label, f"{intact} of {len(results)}", str(stopped)]
        errors = np.concatenate([each["pass_errors"] for each in results])
        nees = [each["nees"] for each in results if each["nees"] is not None]
        if not nees:
            return [*line, "", ""]
        rms = math.sqrt(np.mean(errors**2))
        return [*line, f"{rms:.3f} ({errors.max():.2f})", f"{np.mean(nees):.1f}"]

    header = "flight", "no crash", "motors off", "error at passes, m RMS (worst)", "NEES"
    return f"{tables.races(rows)}\n{tables.markdown(header, (cells(*row) for row in rows))}"
