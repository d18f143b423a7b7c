"""The MPC stage: runs the control loop at its rate, and serves the operator."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from racing_common.advice import OdometryAdvice
from racing_common.link_status import LinkStatus
from racing_common.mission import Mission
from racing_common.signals import Command, ControllerStatus, GateMap, Imu, Phase, Reference, State
from racing_common.stage import Level, Stage, Wait
from racing_common.timeline import Timeline
from racing_mpc.safety.controller import ControlLoop

_STATUS_PERIOD = 0.1  # s
_REFUSAL_PERIOD = 0.5  # s
_MIN_WAIT = 0.002  # s; simulated time may be standing still
_AUTOSTART_DELAY = 1.0  # s of passing the pre-flight check, for every connection to come up


class MpcStage(Stage):
    """Ticks as soon as odometry arrives, and by the clock while none does.

    With ``autostart`` it takes off once, without being asked.
    """

    name = "mpc"

    def __init__(
        self, mission: Mission, name: str = "mpc", folder: Path = Path(), autostart: bool = False
    ) -> None:
        super().__init__()
        self.loop = ControlLoop(mission, name, folder)
        self._health, self._supervisor = self.loop.health, self.loop.supervisor
        self._period = 1 / mission.settings.mpc.rate
        self._timeline, self._steps_seen = Timeline(), 0
        self._autostart, self._ready_since = autostart, math.inf
        self._shared: tuple[object, ...] = ()

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        self.loop.add_odometry(self._timeline.retime("odometry", state))

    def add_imu(self, imu: Imu) -> None:
        """Takes the next inertial sample, along the body's axes."""
        self.loop.add_imu(self._timeline.retime("imu", imu))

    def add_advice(self, advice: OdometryAdvice) -> None:
        """Takes the verdict of one source of odometry."""
        self._health.add_odometry_advice(advice, self.sender)

    def add_reference(self, reference: Reference) -> None:
        """Takes the planner's path."""
        stamp = self._timeline.convert(reference.stamp)
        self._health.add_reference(replace(reference, stamp=stamp))

    def add_gate_map(self, gate_map: GateMap) -> None:
        """Takes the next gate map."""
        stamp, image_stamp = map(self._timeline.convert, (gate_map.stamp, gate_map.image_stamp))
        self._health.add_gate_map(replace(gate_map, stamp=stamp, image_stamp=image_stamp))

    def add_radio_override(self, in_control: bool) -> None:
        """Learns whether the pilot has control."""
        self._supervisor.set_pilot(self._time(), in_control)

    def add_output_status(self, status: LinkStatus) -> None:
        """Takes the guard's report."""
        self._health.add_link_status(self._time(), status)

    def add_output_fault(self, fault: str) -> None:
        """Takes the heartbeat of whatever drives the motors."""
        self._health.add_output_report(self._time(), fault)

    def add_stage_fault(self, fault: str) -> None:
        """Takes the reason why another stage gave no output."""
        self._health.add_stage_fault(self._time(), fault)

    def request(self, name: str) -> str | None:
        """Besides what it serves, it takes cut_motors, for where the guard is not asked."""
        if name not in (*self.wiring.serves, "cut_motors"):
            return super().request(name)
        refusal: str | None = getattr(self._supervisor, name)(self._time())
        if name == "cut_motors":
            self.send("command/rate_thrust", Command(self.now, 0.0, np.zeros(3)))
        self.send("refusal", refusal or "")
        self._share_status()
        return refusal

    def status(self) -> ControllerStatus:
        """As of the last tick, on the runner's clock."""
        status = self.loop.status()
        stamp = self._timeline.to_clock(status.stamp)
        return status if stamp == status.stamp else replace(status, stamp=stamp)

    def step(self) -> Wait:
        """Ticks, if that is due."""
        now = self._time()
        if self.loop.is_due(now):
            self._tick(now)
        return Wait(0.0, min(max(self.loop.latest_tick - now, _MIN_WAIT), 2 * self._period))

    def _time(self) -> float:
        return self._timeline.now(self.now)

    def _tick(self, now: float) -> None:
        loop, timeline = self.loop, self._timeline
        if timeline.large_steps != self._steps_seen:  # the mapper and the planner have no timeline
            self._steps_seen = timeline.large_steps
            self._supervisor.land(now, "the clock stepped")
        command = loop.tick(now)
        if command is not None:
            self.send("command/rate_thrust", replace(command, stamp=timeline.to_clock(now)))
        path = loop.new_path()
        if path is not None:
            self.send("followed_path", path)
        loop.prepare()
        self._share_status()
        if self._autostart:
            self._start_when_ready(now)

    def _share_status(self) -> None:
        status = self.status()
        self._timeline.is_in_flight = status.phase is not Phase.IDLE
        shared, self._shared = self._shared, (status.phase, status.reason, status.envelope)
        if not self.is_due("status", _STATUS_PERIOD, shared != self._shared):
            return
        self.send("controller_status", status)
        if self._supervisor.follower is not None:
            self.send("horizon", self.loop.tracking.mpc.horizon())
        now = self._time()
        concern = self.loop.concern(now)
        unready = self._health.preflight_fault(now) if status.phase is Phase.IDLE else None
        level = Level.WARN if concern else Level.OK
        text = concern or (f"not ready: {unready}" if unready else status.reason)
        self.report(
            Level.ERROR if status.phase is Phase.FAILSAFE else level,
            f"{status.phase.value}: {text}",
            unready or concern or "",
            tracking_error=status.tracking_error,
            thrust_scale=status.thrust_scale,
            solve_time=status.solve_time,
        )

    def _start_when_ready(self, now: float) -> None:
        if fault := self._health.preflight_fault(now):
            self._ready_since = math.inf
            if self.is_due("refusal", _REFUSAL_PERIOD):
                self.send("refusal", fault)
        elif now - self._ready_since > _AUTOSTART_DELAY:
            self._autostart = self.request("start") is not None
        else:
            self._ready_since = min(self._ready_since, now)
