"""The whole graph in one process, with the same rates and like delays, as fast as it will go."""

from __future__ import annotations

from typing import Any, Callable

import numpy as np

from gate_mapping.mapper import Mapper
from gate_perception.detector import GateDetector
from racing_common.signals import Command, GateMeasurements, Imu, Reference, State
from racing_mpc.control.rate_loop import RateLoop
from racing_mpc.planning.planner import Planner
from racing_mpc.safety.controller import Controller
from racing_mpc.safety.guard import Guard
from racing_sim.delay import Delay
from racing_sim.physics import STEP
from racing_sim.results import FlightLog
from racing_sim.scenario import Scenario
from racing_sim.simulator import Simulator

Listener = Callable[[str, float, Any], None]  # is told each topic's name, the time and the value

_ODOMETRY_STEPS = 2  # of physics: 100 Hz


class Lockstep:
    """One flight, from the ground to the ground. The same scenario gives the same flight."""

    camera_delay = 0.04  # s from exposure to gate measurements
    planning_delay = 0.01  # s
    command_delay = 0.005  # s

    def __init__(self, scenario: Scenario, listener: Listener | None = None) -> None:
        mission = scenario.mission
        self.scenario, self.log = scenario, FlightLog(scenario)
        self.simulator = Simulator(
            scenario.world, mission.vehicle, scenario.conditions, scenario.seed
        )
        self.mapper, self.planner = Mapper(mission), Planner(mission)
        self.controller, self.guard = Controller(mission), Guard(mission)
        self._detector = GateDetector(scenario.weights) if mission.settings.race.vision else None
        self._rate_loop = RateLoop(mission.vehicle)
        self._odometry = scenario.odometry()
        self._tell: Listener = listener or (lambda topic, now, value: None)

        self._measurements: Delay[GateMeasurements] = Delay(self.camera_delay)
        self._references: Delay[Reference] = Delay(self.planning_delay)
        self._commands: Delay[Command] = Delay(self.command_delay)
        self._rotor_speeds = np.zeros(4)
        self._steps = 0
        self._ticks = 0
        self._moving_since: float | None = None

    @property
    def now(self) -> float:
        """The simulated time."""
        return self._steps * STEP

    def run(self) -> FlightLog:
        """Flies until the referee ends it."""
        try:
            while self.log.referee.outcome is None:
                self.step()
        finally:
            self.simulator.close()
        return self.log

    def step(self) -> None:
        """One step of physics, and whatever falls due in it."""
        self._steps += 1
        imu = self.simulator.step(self._rotor_speeds)
        truth = self.simulator.truth
        if self._steps % _ODOMETRY_STEPS == 0:
            self.log.add_truth(truth)
            self._tell("ground_truth/odometry", self.now, truth)
        if self.simulator.is_frame_due():
            self._move_gates()
            self._measurements.put(self.now, self.perceive())
        odometry = self.sense(truth, imu)
        if odometry is not None:
            self._tell("odometry", self.now, odometry)
            self.guard.add_odometry(odometry)
        self.map(odometry)
        self.plan(odometry)
        self.control(odometry)
        self.drive(self.guarded(imu), imu)

    def sense(self, truth: State, imu: Imu) -> State | None:
        """The odometry that the flight nodes get in this step, if any."""
        return self._odometry.measure(truth) if self._steps % _ODOMETRY_STEPS == 0 else None

    def perceive(self) -> GateMeasurements | None:
        """The perception node."""
        if self._detector is None:
            return None
        mission, image = self.scenario.mission, self.simulator.image()
        self._tell("camera/image_raw", self.now, image)
        mount, size = mission.vehicle.camera.mount, mission.track.gate_size
        return GateMeasurements(
            self.now, self._detector.detect(image, self.simulator.lens, mount, size)
        )

    def map(self, odometry: State | None) -> None:
        """The mapping node."""
        is_due = odometry is not None and self.mapper.add_odometry(odometry)
        for measurements in self._measurements.take(self.now):
            self._tell("gate_measurements", self.now, measurements)
            self.mapper.add_measurements(measurements)
            is_due = True
        gate_map = self.mapper.estimate() if is_due else None
        if gate_map is not None:
            self._tell("gate_map", self.now, gate_map)
            self.log.gate_map = gate_map
            for node in (self.planner, self.controller.health, self.guard):
                node.add_gate_map(gate_map)

    def plan(self, odometry: State | None) -> None:
        """The planner node."""
        if odometry is not None:
            self._references.put(self.now, self.planner.add_odometry(odometry))
        for reference in self._references.take(self.now):
            self._tell("reference", self.now, reference)
            self.controller.health.add_reference(reference)

    def control(self, odometry: State | None) -> None:
        """The MPC node, which starts the race as soon as it may."""
        controller = self.controller
        if odometry is not None:
            controller.add_odometry(odometry)
        ticks = int(self.now * self.scenario.mission.settings.mpc.rate + 1e-6)
        if ticks == self._ticks:
            return
        self._ticks = ticks
        if controller.supervisor.flight == 0:
            controller.health.add_output_report(self.now, "")
            controller.supervisor.start(self.now)
        command = controller.tick(self.now)
        controller.prepare()
        if command is not None:
            self._tell("command/rate_thrust", self.now, command)
            self._commands.put(self.now, command)
        status = controller.status()
        self._tell("controller_status", self.now, status)
        for node in (self.mapper, self.planner, self.log):
            node.add_status(status)

    def guarded(self, imu: Imu) -> Command:
        """What the guard passes on."""
        for command in self._commands.take(self.now):
            self.guard.add_command(self.now, command)
        self.guard.add_imu(imu)
        return self.guard.command(self.now)

    def drive(self, command: Command, imu: Imu) -> None:
        """The rate loop: sets the rotor speeds for the next step."""
        self._rotor_speeds = self._rate_loop.rotor_speeds(command, imu.rates_body)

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
