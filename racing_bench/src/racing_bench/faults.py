"""Faults, injected into the stand-in hardware at a random moment of a race."""

from __future__ import annotations

import enum
import math
from dataclasses import replace

import numpy as np

from racing_common.geometry import (
    Array,
    norm,
    quaternion_from_euler,
    quaternion_product,
    yaw_rotation,
)
from racing_common.signals import Command, Imu, Phase, State
from racing_mpc.control import fallback
from racing_mpc.safety.guard import RELIEF_TIME
from racing_sim.results import FlightLog
from racing_sim.scenario import Scenario
from racing_sim.stand_in.lockstep import HardwareLockstep

_TAKEOFF_TIME = 4.0  # s after which the race is under way
_JUMP, _JUMP_TURN = np.array([2.0, -1.0, 0.5]), 0.5  # m, rad
_OPERATOR_TIME = 1.0  # s that the operator takes to restart the race after the pilot
_SPIN_DOWN_TIME = 6.0  # s on the ground within which the motors must stop


class Fault(enum.Enum):
    """What goes wrong, and for how many seconds."""

    ODOMETRY_GAP = "odometry is silent for 0.3 s", 0.3
    ODOMETRY_JUMPS = "odometry jumps by 2.3 m and 29°", math.inf
    ODOMETRY_STOPS = "odometry stops", math.inf
    ODOMETRY_FREEZES = "odometry repeats its last pose", math.inf
    IMU_STOPS = "the IMU stops", math.inf
    CAMERA_GAP = "camera or perception stalls for 2 s", 2.0
    CAMERA_STOPS = "camera or perception dies", math.inf
    SOLVER_STUMBLES = "the solver fails for 0.1 s", 0.1
    SOLVER_FAILS = "the solver fails for good", math.inf
    MPC_STALLS = "the MPC misses its deadline by 0.2 s", 0.2
    MPC_DIES = "the MPC node dies", math.inf
    MAPPING_DIES = "the mapping node dies", math.inf
    PLANNER_DIES = "the planner node dies", math.inf
    ADAPTER_DIES = "the odometry adapter dies", math.inf
    OUTPUT_DIES = "the command output dies", math.inf
    PILOT_TAKES_OVER = "the pilot takes over for 2 s", 2.0


class FaultyLockstep(HardwareLockstep):
    """Also measures bad commands, how far the vehicle went on, and whether its motors stopped."""

    def __init__(self, scenario: Scenario, fault: Fault, moment: float | None = None) -> None:
        super().__init__(scenario)
        mission = scenario.mission
        if moment is None:
            lap_time = scenario.world.length / mission.settings.race.speed
            moment = _TAKEOFF_TIME + lap_time * np.random.default_rng([scenario.seed, 5]).random()
        self._fault, self._begins, self._ends = fault, moment, moment + fault.value[1]
        self._bounds = fallback.input_bounds(mission.vehicle, mission.settings.mpc)
        self._last_raw: State | None = None
        self._passed_on = Command(0.0, 0.0, np.zeros(3))
        self._place = np.zeros(3)  # m, where the fault struck
        stack = self.stack
        self._solve = stack.control.tracking.mpc.solve
        stack.control.tracking.mpc.solve = self._solve_or_fail  # type: ignore[method-assign]
        self._silence(stack.mapper, "estimate", Fault.MAPPING_DIES)
        self._silence(stack.planning, "add_odometry", Fault.PLANNER_DIES)
        self._silence(stack.control, "is_due", Fault.MPC_STALLS, Fault.MPC_DIES)
        self.log.measured.update(bad_commands=0, run_on=0.0)

    def run(self) -> FlightLog:
        """Goes on after the touchdown."""
        while self.log.referee.outcome is None:
            self.step()
        landed = self.now
        while self._passed_on.thrust > 0 and self.now < landed + _SPIN_DOWN_TIME:
            self.step()
        self.log.measured["motors_off"] = self._passed_on.thrust == 0
        return super().run()

    def step(self) -> None:
        """See `Lockstep`."""
        super().step()
        position, measured = self.simulator.truth.position, self.log.measured
        if self.now < self._begins:
            self._place = position
        elif self.log.referee.outcome is None:
            measured["run_on"] = max(measured["run_on"], norm(position - self._place))

    def source(self, truth: State) -> list[State]:
        """See `HardwareLockstep`."""
        published = super().source(truth)
        if self._has(Fault.ODOMETRY_GAP, Fault.ODOMETRY_STOPS):
            return []
        if self._has(Fault.ODOMETRY_JUMPS):
            return [_jumped(raw) for raw in published]
        if self._has(Fault.ODOMETRY_FREEZES) and self._last_raw is not None:
            return [replace(self._last_raw, stamp=raw.stamp) for raw in published]
        self._last_raw = published[-1] if published else self._last_raw
        return published

    def sense(self, truth: State, imu: Imu) -> State | None:
        """See `Lockstep`."""
        return None if self._has(Fault.ADAPTER_DIES) else super().sense(truth, self._heard(imu))

    def feed_imu(self, imu: Imu) -> None:
        """See `Lockstep`."""
        super().feed_imu(self._heard(imu))

    def capture(self) -> tuple[float, Array] | None:
        """See `Lockstep`."""
        return None if self._has(Fault.CAMERA_GAP, Fault.CAMERA_STOPS) else super().capture()

    def operate(self) -> None:
        """See `Lockstep`."""
        super().operate()
        stack = self.stack
        if self._has(Fault.OUTPUT_DIES) and self.now > self._begins + RELIEF_TIME:
            stack.output_fault = "the standby has taken over"
        if self._fault is Fault.PILOT_TAKES_OVER:
            stack.set_pilot(self.now, self._has(Fault.PILOT_TAKES_OVER))
            if stack.status().phase is Phase.HOLD and self.now > self._ends + _OPERATOR_TIME:
                stack.start(self.now)

    def drive(self, command: Command, imu: Imu) -> None:
        """See `Lockstep`."""
        super().drive(self._at_autopilot(command), imu)

    def _silence(self, stage: object, name: str, *faults: Fault) -> None:
        method = getattr(stage, name)
        setattr(stage, name, lambda *values: None if self._has(*faults) else method(*values))

    def _at_autopilot(self, command: Command) -> Command:
        """A flight controller holds its last command."""
        vehicle, (least, most) = self.scenario.mission.vehicle, self._bounds
        inputs = np.append(command.thrust / vehicle.mass, command.rates_body)
        within = ((least - 1e-9 <= inputs) & (inputs <= most + 1e-9)).all() or not inputs.any()
        self.log.measured["bad_commands"] += not within
        if self._has(Fault.PILOT_TAKES_OVER):
            truth = self.simulator.truth
            stick = fallback.accelerate(truth, -2 * truth.velocity, self._bounds, 1.0)
            return Command(self.now, stick[0] * vehicle.mass, stick[1:])
        if not (self._has(Fault.OUTPUT_DIES) and self.now < self._begins + RELIEF_TIME):
            self._passed_on = command
        return self._passed_on

    def _has(self, *faults: Fault) -> bool:
        return self._begins <= self.now < self._ends and self._fault in faults

    def _heard(self, imu: Imu) -> Imu:
        """A sample that is not finite is dropped by all, as if it had never come."""
        return replace(imu, stamp=math.nan) if self._has(Fault.IMU_STOPS) else imu

    def _solve_or_fail(self, state: State) -> Array | None:
        if self._has(Fault.SOLVER_STUMBLES, Fault.SOLVER_FAILS):
            state = replace(state, velocity=np.full(3, math.nan))
        return self._solve(state)


def _jumped(raw: State) -> State:
    return replace(
        raw,
        position=yaw_rotation(_JUMP_TURN) @ raw.position + _JUMP,
        orientation=quaternion_product(quaternion_from_euler(yaw=_JUMP_TURN), raw.orientation),
        velocity=yaw_rotation(_JUMP_TURN) @ raw.velocity,
    )
