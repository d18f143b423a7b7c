"""Faults, injected into a lockstep flight of the stand-in hardware."""

from __future__ import annotations

import enum
import math
from dataclasses import replace
from typing import Any, Callable

import cv2
import numpy as np

from racing_bench.hooks import wrap
from racing_common.geometry import (
    Array,
    norm,
    quaternion_from_euler,
    quaternion_product,
    yaw_rotation,
)
from racing_common.hardware import TwistFrame
from racing_common.link_status import Authority
from racing_common.mission import Mission, load_vehicle
from racing_common.signals import Command, GateMeasurements, Imu, Phase, State
from racing_common.stage import Level, Stage
from racing_onboard.odometry import hardware_of
from racing_sim.scenario import Scenario
from racing_sim.stand_in.lockstep import HardwareLockstep

_JUMP, _JUMP_TURN = np.array([2.0, -1.0, 0.5]), 0.5  # m, rad
_OPERATOR_TIME = 1.0  # s that the operator takes to restart the race after the pilot
_AT_REST = 1.0  # m/s
_DROP_HEIGHT = 0.3  # m above the resting height


class Fault(enum.Enum):
    """What goes wrong, and for how many seconds."""

    ODOMETRY_GAP = "odometry is silent for 0.3 s", 0.3
    ODOMETRY_JUMPS = "odometry jumps by 2.3 m and 29°", math.inf
    ODOMETRY_STOPS = "odometry stops", math.inf
    ODOMETRY_FREEZES = "odometry repeats its last pose", math.inf
    IMU_STOPS = "the IMU stops", math.inf
    CAMERA_GAP = "camera or perception stalls for 2 s", 2.0
    CAMERA_STOPS = "camera or perception dies", math.inf
    CAMERA_GOES_BLACK = "images go black", math.inf
    LENS_IS_COVERED = "the lens is covered, and shows a blur", math.inf
    SOLVER_STUMBLES = "the solver fails for 0.1 s", 0.1
    SOLVER_FAILS = "the solver fails for good", math.inf
    MPC_STALLS = "the MPC misses its deadline by 0.2 s", 0.2
    MPC_SENDS_NAN = "the MPC sends NaN for 0.08 s", 0.08
    MPC_DIES = "the MPC node dies", math.inf
    MAPPING_DIES = "the mapping node dies", math.inf
    PLANNER_DIES = "the planner node dies", math.inf
    ADAPTER_DIES = "the odometry adapter dies", math.inf
    OUTPUT_DIES = "the command output dies", math.inf
    CLOCK_STEPS_BACK = "the clock steps by -20 ms", math.inf
    CLOCK_STEPS_ON = "the clock steps by +31 s", math.inf
    BATTERY_EMPTIES = "the battery is reported empty", math.inf
    PILOT_TAKES_OVER = "the pilot takes over for 2 s", 2.0


_CLOCK_STEPS = {Fault.CLOCK_STEPS_BACK: -0.02, Fault.CLOCK_STEPS_ON: 31.0}  # s
_STOPPED_STAGES = {
    Fault.MPC_STALLS: "mpc",
    Fault.MPC_DIES: "mpc",
    Fault.MAPPING_DIES: "mapping",
    Fault.PLANNER_DIES: "planner",
    Fault.ADAPTER_DIES: "odometry_adapter",
    Fault.OUTPUT_DIES: "command_output",
}
_OF_ODOMETRY = (
    Fault.ODOMETRY_GAP,
    Fault.ODOMETRY_JUMPS,
    Fault.ODOMETRY_STOPS,
    Fault.ODOMETRY_FREEZES,
)
_FATAL = (  # after which no plan is ever flown again
    *(Fault.MPC_DIES, Fault.PLANNER_DIES, Fault.MAPPING_DIES, Fault.OUTPUT_DIES),
    *(Fault.CAMERA_STOPS, Fault.CAMERA_GOES_BLACK),
)
_OF_CAMERA = Fault.CAMERA_GOES_BLACK, Fault.LENS_IS_COVERED


def faults_of(mission: Mission) -> list[Fault]:
    """Those that one flight can have, and survive.

    By camera and IMU there is no odometry to fail. Nor is there anything left to steer by if the
    IMU stops: then only the pilot can save the vehicle.
    """
    absent = (*_OF_ODOMETRY, Fault.IMU_STOPS) if mission.is_on_gates else ()
    return [fault for fault in Fault if fault not in absent]


def _with_hardware(scenario: Scenario) -> Scenario:
    """A vehicle that names no sensors gets the paper's, and a thrust curve to its full thrust."""
    vehicle, paper = scenario.mission.vehicle, load_vehicle("upboard")
    if vehicle.hardware is not None or paper.hardware is None:
        return scenario
    a, b, c = np.array(paper.hardware.thrust_curve) * vehicle.max_thrust / paper.max_thrust
    vehicle = replace(vehicle, hardware=replace(paper.hardware, thrust_curve=(a, b, c)))
    return replace(scenario, mission=replace(scenario.mission, vehicle=vehicle))


class FaultyLockstep(HardwareLockstep):
    """Measures from ground truth what a fault leads to."""

    def __init__(self, scenario: Scenario, output: str = "sbus") -> None:
        self.warnings: dict[str, float] = {}  # what any stage has warned of, and when it first did
        super().__init__(_with_hardware(scenario), output)
        self.fault: Fault | None = None
        self.begins = self.ends = math.inf
        self.run_on = 0.0  # m: the furthest that the vehicle has been from where the fault struck
        self.bad_commands = 0  # beyond the vehicle's limits, or no thrust in the air
        self.stopped_in: float | None = None  # m from there, where it first came to rest
        self._place = np.zeros(3)
        self._idle: set[Stage] = set()  # stages that can no longer change how the flight ends
        self._cover: Array | None = None
        self._found: list[GateMeasurements | None] = []
        self._last_raw: State | None = None
        wrap(self.stack.bus, "call", self._call)
        wrap(self.stack.control.tracking.mpc, "solve", self._solve)
        wrap(self.stack.control, "tick", self._tick)

    def inject(self, fault: Fault) -> None:
        """The fault strikes now."""
        self.fault, self.begins, self.ends = fault, self.now, self.now + fault.value[1]
        self._place = self.simulator.truth.position
        if fault is not Fault.OUTPUT_DIES:
            self._idle.add(self.stack.bus.stages["standby_output"])
        needs_reserve = fault in (*_OF_ODOMETRY, *_CLOCK_STEPS, Fault.ADAPTER_DIES, Fault.IMU_STOPS)
        if self.stack.odometry.is_external and not needs_reserve:
            self._idle.add(self.stack.bus.stages["gate_odometry"])
        if fault in _OF_CAMERA and self.stack.perception is not None:
            wrap(self.stack.perception, "process", self._process)
        if fault is Fault.BATTERY_EMPTIES:
            self.pilot.charge = 0.0
        elif fault is Fault.PILOT_TAKES_OVER:
            self.pilot.take_over()

    @property
    def clock(self) -> float:
        """See `HardwareLockstep`."""
        return self._on_clock(self.now)

    def step(self) -> None:
        """See `Lockstep`."""
        super().step()
        if self.fault is not None and self.log.referee.outcome is None:
            self.run_on = max(self.run_on, norm(self.simulator.truth.position - self._place))
            self.bad_commands += self._is_bad(self.at_motors)
            is_racing = self.log.referee.race_time is None
            if (
                is_racing
                and self.stopped_in is None
                and norm(self.simulator.truth.velocity) < _AT_REST
            ):
                self.stopped_in = self.run_on
            self._rest_needless_stages()

    def source(self, truth: State) -> list[State]:
        """See `HardwareLockstep`."""
        published = super().source(truth)
        if self._has(Fault.ODOMETRY_GAP, Fault.ODOMETRY_STOPS):
            return []
        if self._has(Fault.ODOMETRY_JUMPS):
            frame = hardware_of(self.scenario.mission.vehicle).twist_frame
            return [_jumped(raw, frame) for raw in published]
        if self._has(Fault.ODOMETRY_FREEZES) and self._last_raw is not None:
            return [replace(self._last_raw, stamp=raw.stamp) for raw in published]
        self._last_raw = published[-1] if published else self._last_raw
        return [replace(raw, stamp=self._on_clock(raw.stamp)) for raw in published]

    def sense(self, truth: State, imu: Imu | None) -> None:
        """See `Lockstep`."""
        if imu is None or self._has(Fault.IMU_STOPS):
            super().sense(truth, None)
        else:
            super().sense(truth, replace(imu, stamp=self._on_clock(imu.stamp)))

    def capture(self) -> tuple[float, Array] | None:
        """See `Lockstep`."""
        is_needless = self.stack.perception in self._idle
        if is_needless or self._has(Fault.CAMERA_GAP, Fault.CAMERA_STOPS):
            return None
        if self._cover is not None:
            return self.simulator.frame_stamp, self._cover
        captured = super().capture()
        if captured is None:
            return None
        stamp, image = captured
        if self._has(*_OF_CAMERA):
            blur = cv2.resize(
                cv2.resize(image, (3, 2), interpolation=cv2.INTER_AREA), image.shape[1::-1]
            )
            image = self._cover = blur * self._has(Fault.LENS_IS_COVERED)
        return self._on_clock(stamp), image

    def operate(self) -> None:
        """See `Lockstep`."""
        super().operate()
        if self.fault is Fault.PILOT_TAKES_OVER and self.now >= self.ends:
            self.pilot.hand_back()
            if self.stack.status().phase is Phase.HOLD and self.now > self.ends + _OPERATOR_TIME:
                self.stack.start(self.clock)

    def _rest_needless_stages(self) -> None:
        """Saves processor time, once a lasting fault has ended the race.

        No plan is flown from then on. With external odometry that works, the camera goes too: it
        would only keep the map fresh for the landing, so the vehicle has it no easier without.
        """
        stack, phase = self.stack, self.stack.control.supervisor.phase
        is_gone = self._has(*_FATAL) and self.now > self.begins + 1
        if phase in (Phase.LAND, Phase.FAILSAFE) or is_gone:
            self._idle.add(stack.planning)
            has_odometry = self.fault not in (*_OF_ODOMETRY, Fault.ADAPTER_DIES)
            is_unused = self._has(Fault.MAPPING_DIES)
            if stack.perception and (is_unused or (stack.odometry.is_external and has_odometry)):
                self._idle.add(stack.perception)

    def _on_topic(self, topic: str, value: Any) -> None:
        super()._on_topic(topic, value)
        if topic == "diagnostics" and value.level > Level.OK:
            self.warnings.setdefault(value.text, self.now)

    def _is_bad(self, command: Command) -> bool:
        vehicle, truth = self.scenario.mission.vehicle, self.simulator.truth
        if self.autopilot.authority is Authority.NOBODY:
            return bool(truth.position[2] > vehicle.ground_clearance + _DROP_HEIGHT)
        is_within = (np.abs(command.rates_body) <= np.array(vehicle.max_rates) + 1e-6).all()
        return not (is_within and 0 < command.thrust <= vehicle.max_thrust)

    def _has(self, *faults: Fault) -> bool:
        return self.fault in faults and self.now < self.ends

    def _on_clock(self, time: float) -> float:
        has_stepped = self.fault in _CLOCK_STEPS and time > self.begins
        return time + _CLOCK_STEPS[self.fault] if self.fault and has_stepped else time

    def _call(self, call: Callable[..., Any], stage: Stage, *work: Any) -> Any:
        """A stalled stage still gets its messages, as they would wait for it in a queue."""
        if stage in self._idle:
            return None
        name = _STOPPED_STAGES.get(self.fault) if self.fault and self.now < self.ends else None
        if name == "mapping" and self.scenario.mission.is_on_gates:
            name = "gate_odometry"  # which makes the map too
        is_stopped = name is not None and stage is self.stack.bus.stages[name]
        is_queued = self.ends < math.inf and work[0] == stage.receive
        return None if is_stopped and not is_queued else call(stage, *work)

    def _process(self, process: Callable[..., Any], stamp: float, image: Array, lens: Any) -> Any:
        """The detector would find the same in each image of a covered lens, so it looks once."""
        if image is not self._cover:
            return process(stamp, image, lens)
        self._found = self._found or [process(stamp, image, lens)]
        return self._found[0] and replace(self._found[0], stamp=stamp)

    def _solve(self, solve: Callable[[State], Array | None], state: State) -> Array | None:
        if self._has(Fault.SOLVER_STUMBLES, Fault.SOLVER_FAILS):
            state = replace(state, velocity=np.full(3, math.nan))
        return solve(state)

    def _tick(self, tick: Callable[[float], Command | None], now: float) -> Command | None:
        command = tick(now)
        is_corrupt = command is not None and self._has(Fault.MPC_SENDS_NAN)
        return Command(now, math.nan, np.full(3, math.nan)) if is_corrupt else command


def _jumped(raw: State, twist_frame: TwistFrame | None) -> State:
    turn = _JUMP_TURN if twist_frame is TwistFrame.REFERENCE else 0.0
    return replace(
        raw,
        position=yaw_rotation(_JUMP_TURN) @ raw.position + _JUMP,
        orientation=quaternion_product(quaternion_from_euler(yaw=_JUMP_TURN), raw.orientation),
        velocity=yaw_rotation(turn) @ raw.velocity,
    )
