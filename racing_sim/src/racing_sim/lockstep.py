"""Flies a `FlightStack` in the embedded simulator, in one process, as fast as it will go."""

from __future__ import annotations

from typing import Any, Callable

import numpy as np

from racing_common.geometry import Array
from racing_common.signals import Command, Imu, State
from racing_mpc.control.rate_loop import RateLoop
from racing_onboard.stack import FlightStack
from racing_sim.delay import Delay
from racing_sim.operator import Operator
from racing_sim.physics import STEP
from racing_sim.results import FlightLog
from racing_sim.scenario import Scenario
from racing_sim.simulator import Simulator

Listener = Callable[[str, float, Any], None]  # takes a topic's name, the time and the value
_ODOMETRY_STEPS = 2  # of physics: 100 Hz
_DETECTION_TIME = 0.02  # s


class Lockstep:
    """One flight, from take-off to landing. The same scenario gives the same flight."""

    camera_delay = 0.04  # s from exposure to gate measurements
    command_delay = 0.005  # s from the stack to the rate loop
    patience = 3.0  # s for which the operator tries to start

    def __init__(self, scenario: Scenario, listener: Listener | None = None) -> None:
        mission = scenario.mission
        self.scenario, self.log = scenario, FlightLog(scenario)
        self.stack = self.make_stack()
        self.simulator = Simulator(
            scenario.world, mission.vehicle, scenario.conditions, scenario.seed
        )
        self._listener = listener
        self._operator = Operator(self.log, self.patience)
        self._rate_loop = RateLoop(mission.vehicle)
        self._odometry = scenario.odometry()
        # An image that is stamped late, as on arrival, can't be processed before its stamp.
        late = _DETECTION_TIME - scenario.conditions.effects.time_offset
        self._images: Delay[tuple[float, Array]] = Delay(max(self.camera_delay, late))
        self._commands: Delay[Command] = Delay(self.command_delay + self.simulator.command_delay)
        self._sent = self._acting = Command(0.0, 0.0, np.zeros(3))
        self._rotor_speeds = np.zeros(4)
        self._steps = 0
        self._moving_since: float | None = None

    def make_stack(self) -> FlightStack:
        """The flight program."""
        return FlightStack(self.scenario.mission, self.scenario.parts, self._on_topic)

    @property
    def clock(self) -> float:
        """The flight computer's clock."""
        return self.now

    @property
    def now(self) -> float:
        """The simulated time."""
        return self._steps * STEP

    def run(self) -> FlightLog:
        """Flies until the referee ends the flight."""
        try:
            while self.log.referee.outcome is None:
                self.step()
        finally:
            self.simulator.close()
        self.stack.save_memory()
        return self.log

    def step(self) -> None:
        """One step of physics, and whatever falls due in it."""
        self._steps += 1
        imu = self.simulator.step(self._rotor_speeds)
        truth = self.simulator.truth
        if self._steps % _ODOMETRY_STEPS == 0:
            self.log.add_truth(truth)
            self._on_topic("ground_truth/odometry", truth)
        if self.simulator.is_frame_due():
            self._move_gates()
            self._images.put(self.now, self.capture())
        link = self.simulator.link
        if (sample := link.carry(imu)) is not None:
            self._on_topic("imu", sample)
        self.sense(truth, sample)
        for stamp, image in self._images.take(self.now):
            self.stack.add_image(stamp, image, self.simulator.lens)
        self.operate()
        if link.is_open:
            self._sent = self.stack.command(self.clock)
        self.drive(self._sent, imu)

    def capture(self) -> tuple[float, Array] | None:
        """The camera's stamp and image, if the flight uses vision."""
        if self.stack.perception is None:
            return None
        stamp, image = self.simulator.frame_stamp, self.simulator.image()
        if self._listener is not None:
            self._listener("camera/image_raw", stamp, image)
        return stamp, image

    def sense(self, truth: State, imu: Imu | None) -> None:
        """Gives the stack what the IMU and the odometry measure in this step."""
        if imu is not None:
            self.stack.add_imu(imu)
        for odometry in self.source(truth) if self.stack.odometry.is_external else ():
            self._on_topic("odometry", odometry)
            self.stack.add_odometry(odometry)

    def source(self, truth: State) -> list[State]:
        """What the source of odometry sends in this step."""
        return [self._odometry.measure(truth)] if self._steps % _ODOMETRY_STEPS == 0 else []

    def operate(self) -> None:
        """The operator, who starts the race as soon as the pre-flight check passes."""
        if self._operator.wants_start:
            self._operator.hear(self.now, self.stack.start(self.clock))

    def drive(self, command: Command, imu: Imu) -> None:
        """The link to the rate loop, which sets the rotor speeds for the next step."""
        self._commands.put(self.now, command)
        self._acting = [self._acting, *self._commands.take(self.now)][-1]
        self._rotor_speeds = self._rate_loop.rotor_speeds(self._acting, imu.rates_body)

    def _on_topic(self, topic: str, value: Any) -> None:
        if topic == "gate_map":
            self.log.gate_map = value
        elif topic == "controller_status":
            self.log.add_status(value)
        if self._listener is not None:
            self._listener(topic, self.now, value)

    def _move_gates(self) -> None:
        motion, referee = self.scenario.motion, self.log.referee
        if motion is None or len(referee.pass_times) < motion.after_passes:
            return
        if self._moving_since is None:
            self._moving_since = self.now
        elif not motion.sway_speed:
            return
        world = motion.apply(self.scenario.world, self.now - self._moving_since)
        self.simulator.move_gates(world)
        referee.move_gates(world)
