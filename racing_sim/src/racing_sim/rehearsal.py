"""The embedded simulator as the aircraft of ``race onboard``: its flight controller and camera."""

from __future__ import annotations

import math
import tempfile
import time
from collections import deque
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Callable

import numpy as np

from racing_common.camera import Camera
from racing_common.geometry import Array
from racing_common.signals import Command
from racing_mpc.control.rate_loop import RateLoop
from racing_onboard.runner.clock import Clock
from racing_onboard.runner.crew import Crew
from racing_onboard.runner.flight import OnboardProgram, with_imu_of_link
from racing_onboard.runner.post import Post
from racing_onboard.runner.processes import Worker
from racing_onboard.runner.sensors import IMAGES, Album
from racing_sim.delay import Delay
from racing_sim.operator import Operator
from racing_sim.pacing import Pacer, Patience
from racing_sim.physics import STEP
from racing_sim.results import FlightLog
from racing_sim.scenario import Scenario
from racing_sim.simulator import Simulator
from racing_sim.stand_in.autopilot import OFF, Server
from racing_sim.stand_in.pilot import Pilot
from racing_sim.stand_in.registry import serve
from racing_sim.stand_in.snapdragon import Snapdragon

_TOPICS = "all_ready", "controller_status", "gate_map", "refusal"
_CAMERA_DELAY = 0.015  # s from the middle of the exposure until the image has arrived, at least
_TRUTH_STEPS = 2  # of physics: 100 Hz
_START_PERIOD = 0.5  # s between the operator's tries


class Rehearsal:
    """Keeps the flight program's clock, and starts the race as soon as it may.

    ``server`` is a stand-in flight controller behind its real protocol. Time waits for a process
    that the computer starves, and the price shows as ``real_time_factor``.
    """

    def __init__(
        self, scenario: Scenario, server: Server, album: Album, post: Post, clock: Clock
    ) -> None:
        vehicle = scenario.mission.vehicle
        self.log, self.pilot = FlightLog(scenario), Pilot(scenario)
        self.simulator = Simulator(scenario.world, vehicle, scenario.conditions, scenario.seed)
        self.server, self._album, self._post, self._clock = server, album, post, clock
        self._source = None if scenario.mission.is_on_gates else Snapdragon(scenario)
        self.has_camera = scenario.mission.settings.race.vision
        self._rate_loop, self._rotor_speeds = RateLoop(vehicle), np.zeros(4)
        self._commands: Delay[Command] = Delay(self.simulator.command_delay)
        self._acting = OFF
        self._frames: deque[tuple[float, float, Array, Camera]] = deque()  # each with its arrival
        self._steps, self._asked_at = 0, -math.inf
        self._operator = Operator(self.log)

    def run(self, listener: Callable[[str, Any], None]) -> FlightLog:
        """Flies until the referee ends the flight. The listener hears every message."""
        post, log = self._post, self.log
        post.send("world", replace(log.scenario.mission, track=log.scenario.world))
        post.send("ready", None)
        while not post.is_over and "all_ready" not in (each.topic for each in post.receive()):
            post.wait(_START_PERIOD)
        pacer = Pacer(STEP, Patience(lambda: self._clock.overdue(self._steps * STEP)))
        began = time.monotonic()
        try:
            while log.referee.outcome is None and not post.is_over:
                for topic, value, _, _ in post.receive():
                    self._hear(topic, value)
                    listener(topic, value)
                self.step()
                post.wait(0.0)
                pacer.wait()
        finally:
            self.simulator.close()
        log.measured["real_time_factor"] = self._steps * STEP / (time.monotonic() - began)
        return log

    def step(self) -> None:
        """One step of physics, and whatever falls due in it."""
        self._steps += 1
        imu, post, server = self.simulator.step(self._rotor_speeds), self._post, self.server
        now, truth = imu.stamp, self.simulator.truth
        self._clock.set(now, STEP)
        server.step(now, self.pilot.radio, self.pilot.aircraft(truth, imu))
        self._commands.put(now, self.pilot.command(server.stand_in, truth, imu))
        self._acting = [self._acting, *self._commands.take(now)][-1]
        self._rotor_speeds = self._rate_loop.rotor_speeds(self._acting, imu.rates_body)
        if self._steps % _TRUTH_STEPS == 0:
            self.log.add_truth(truth)
            post.send("ground_truth/odometry", truth)
        for raw in self._source.measure(truth) if self._source else ():
            post.send("source_odometry", raw)
        while self._frames and self._frames[0][0] <= now:
            _, stamp, image, lens = self._frames.popleft()
            post.send(IMAGES, self._album.picture(self._album.ring.put(stamp, image), lens))
        if self.has_camera and self.simulator.is_frame_due():
            stamp = self.simulator.frame_stamp
            self._frames.append((max(now + _CAMERA_DELAY, stamp), stamp, *self.capture()))
        if self._operator.wants_start and now - self._asked_at > _START_PERIOD:
            self._asked_at = now
            post.send("request", "start")

    def capture(self) -> tuple[Array, Camera]:
        """The camera's image, and its lens."""
        return self.simulator.image(), self.simulator.lens

    def _hear(self, topic: str, value: Any) -> None:
        if topic == "gate_map":
            self.log.gate_map = value
        elif topic == "controller_status":
            self.log.add_status(value)
        elif topic == "refusal":
            self._operator.hear(self._steps * STEP, value)


def rehearse(
    scenario: Scenario,
    link: str,
    out: Path,
    record_to: Path | None = None,
    debrief: Any = None,
    make_program: Callable[..., OnboardProgram] = OnboardProgram,
    make_rehearsal: Callable[..., Rehearsal] = Rehearsal,
) -> Crew:
    """Flies ``race onboard`` through the link of this name, and writes the results to ``out``."""
    scenario = replace(scenario, mission=with_imu_of_link(scenario.mission))

    def simulate(post: Post, clock: Clock) -> None:
        try:
            rehearsal = make_rehearsal(scenario, server, program.album, post, clock)
            log = rehearsal.run(debrief.add if debrief else lambda topic, value: None)
            log.findings = debrief.findings() if debrief else []
            log.save(out)
            post.send("notice", "\n".join(log.account()))
        finally:
            post.send("in_flight", False)  # whatever the motors are doing, no landing will follow
            post.send("finish", None)

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="race_")))
        server = stack.enter_context(closing(serve(link, scenario.mission.vehicle, folder)))
        program = make_program(scenario.mission, scenario.parts, server.spec)
        topics = {*_TOPICS, *(debrief.topics if debrief else ())}
        return program.fly([Worker("simulator", topics, simulate)], record_to, is_simulated=True)
