"""One tick of control: supervise, predict, solve."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from racing_common.mission import Mission
from racing_common.signals import Command, ControllerStatus, Imu, Phase, State
from racing_mpc.control.tracking import Tracking
from racing_mpc.safety.guard import HANDBACK_TIME
from racing_mpc.safety.health import Health
from racing_mpc.safety.supervisor import FLYING, ROUTINE, Supervisor

_STOP_TIME = 0.5  # s for which zero thrust is repeated; a controller that just started is silent
_MAX_FAILURES = 20  # solves in a row, before landing on the fallback controller
_EARLY, _LATE = 0.4, 0.9  # periods around its due time at which a tick may and must happen


class ControlStage:
    """Feed `health`, and whenever `is_due`: call `tick`, send its command, and call `prepare`."""

    def __init__(self, mission: Mission, name: str = "mpc", folder: Path = Path()) -> None:
        self.health = Health(mission)
        self.supervisor = Supervisor(mission, self.health)
        self.tracking = Tracking(mission, name, folder)
        self._mission, self._safety = mission, mission.settings.safety
        self._period = 1 / mission.settings.mpc.rate
        self._due = -math.inf
        self._has_new_odometry = False
        self._cuts = 0
        self._jumped = False
        self._last_tick = -math.inf
        self._last_phase = Phase.IDLE
        self._stop_until = -math.inf

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        self._jumped |= self.health.add_odometry(state)
        self._has_new_odometry = True

    def add_imu(self, imu: Imu) -> None:
        """Takes the next inertial sample, along the body's axes."""
        self.tracking.add_imu(imu)

    def is_due(self, now: float) -> bool:
        """Ticks follow odometry, for the least delay, and follow the clock while none comes."""
        lateness = (now - self._due) / self._period
        has_odometry, self._has_new_odometry = self._has_new_odometry, False
        if -10 < lateness < (-_EARLY if has_odometry else _LATE):  # further back is a clock step
            return False
        keeps_phase = abs(lateness) < 1.5 and not has_odometry
        self._due = (self._due if keeps_phase else now) + self._period
        return True

    def tick(self, now: float) -> Command | None:
        """The command to send now, if any: always finite and within bounds."""
        supervisor = self.supervisor
        if self._is_catching_up(now):
            return None
        if supervisor.phase in FLYING and self._last_phase not in FLYING:
            self.tracking.restart()
        state = self._supervise(now)
        if not supervisor.is_grounded or supervisor.cuts != self._cuts:
            self._stop_until, self._cuts = now + _STOP_TIME, supervisor.cuts
        self._last_tick, self._last_phase = now, supervisor.phase

        if state is None or not supervisor.is_commanding:
            stopping = supervisor.is_grounded and now < self._stop_until
            return Command(now, 0.0, np.zeros(3)) if stopping else None
        command = self.tracking.command(now, state, supervisor.follower)
        return Command(now, command[0] * self._mission.vehicle.mass, command[1:])

    def prepare(self) -> None:
        """Does ahead of time the part of the next tick that needs no new state."""
        state, path = self.health.state, self.supervisor.follower
        if state is not None and path is not None:
            self.tracking.prepare(self._last_tick, state, path, self.supervisor.is_airborne(state))
        speed_limit = self.supervisor.speed_limit
        self.tracking.govern(
            self._last_tick, self.supervisor.phase, self.health.gate_map, speed_limit
        )

    def status(self) -> ControllerStatus:
        """As of the last tick."""
        supervisor = self.supervisor
        return ControllerStatus(
            max(self._last_tick, 0.0),
            supervisor.phase,
            supervisor.reason,
            supervisor.flight,
            supervisor.tracking_error,
            self.tracking.thrust_scale,
            self.tracking.solve_time,
            self.tracking.envelope,
        )

    def concern(self, now: float) -> str | None:
        """What an operator should be warned of, if anything."""
        supervisor = self.supervisor
        if supervisor.phase is Phase.IDLE:
            return self.health.preflight_fault(now)
        if supervisor.phase not in FLYING:
            return supervisor.reason
        if self.health.odometry_age(now) > self._safety.odometry_warning:
            return "odometry is slow or late"
        if self.tracking.failures:
            return "the solver failed: flying on the fallback controller"
        return None if supervisor.reason in ROUTINE else supervisor.reason

    def _is_catching_up(self, now: float) -> bool:
        """After a stall of its own, odometry only looks stale until its queue has been read."""
        stalled = self._safety.command_timeout < now - self._last_tick < HANDBACK_TIME
        was_flying = self._last_phase in FLYING and self.supervisor.phase in FLYING
        return (
            stalled and was_flying and self.health.odometry_age(now) > self._safety.command_timeout
        )

    def _supervise(self, now: float) -> State | None:
        """Answers any fault; returns the state to control, unless there is none to trust."""
        supervisor, measured = self.supervisor, self.health.state
        jumped, self._jumped = self._jumped, False
        if measured is None or self.health.odometry_age(now) > self._safety.odometry_timeout:
            supervisor.fail("odometry stopped", now)
            return None
        state = self.tracking.predict(measured, now) if supervisor.phase in FLYING else measured
        silence = now - self._last_tick if self._last_phase in FLYING else 0.0
        if supervisor.phase in FLYING:
            if silence > HANDBACK_TIME:
                supervisor.fail("the controller stalled", now)
            elif jumped:
                supervisor.stop(Phase.LAND, "odometry jumped", now, state)
            elif silence > self._safety.command_timeout:
                supervisor.interrupt("missed a deadline", now, state)
            elif self.tracking.failures == _MAX_FAILURES:
                supervisor.stop(Phase.LAND, self.tracking.failure, now, state)
            if jumped or silence > self._safety.command_timeout:
                self.tracking.drop_warm_start()
        supervisor.update(now, state, self.tracking.thrust)
        return state
