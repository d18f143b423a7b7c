"""One tick of control: supervise, predict, solve."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from racing_common.geometry import Array
from racing_common.mission import Mission
from racing_common.signals import Command, ControllerStatus, Imu, Phase, Reference, State
from racing_mpc.control import fallback
from racing_mpc.control.tracking import MAX_FAILURES, Tracking
from racing_mpc.safety.guard import HANDBACK_TIME
from racing_mpc.safety.health import Health
from racing_mpc.safety.supervisor import FLYING, ROUTINE, Supervisor

_STOP_TIME = 0.5  # s for which zero thrust is repeated; a controller that just started is silent
_START_UP_TIME = 20.0  # s for which the pre-flight check may fail before that is worth a warning
_EARLY, _LATE = 0.4, 0.9  # periods around its due time at which a tick may and must happen


class ControlLoop:
    """Feed `health`, and whenever `is_due`: call `tick`, send its command, and call `prepare`.

    In flight the time must not run backwards: take it from a `Timeline`.
    """

    def __init__(self, mission: Mission, name: str = "mpc", folder: Path = Path()) -> None:
        self.health = Health(mission)
        self.supervisor = Supervisor(mission, self.health)
        self.tracking = Tracking(mission, name, folder)
        self._mission, self._safety = mission, mission.settings.safety
        self._period = 1 / mission.settings.mpc.rate
        self._least_thrust = fallback.input_bounds(mission.vehicle, mission.settings.mpc)[0][0]
        self._due = self._last_tick = self._stop_until = -math.inf
        self._unready_since = math.inf
        self._has_new_odometry = self._was_tracking = False
        self._shared_path: Reference | None = None

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        self.health.add_odometry(state)
        self._has_new_odometry = True

    def add_imu(self, imu: Imu) -> None:
        """Takes the next inertial sample, along the body's axes."""
        self.health.forces.add_imu(imu)

    @property
    def latest_tick(self) -> float:
        """The time at which a tick is due even if no odometry has come."""
        return self._due + _LATE * self._period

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
        supervisor, stop_reason = self.supervisor, self.health.link.stop_reason
        if self._is_catching_up(now):
            return None
        if stop_reason:
            supervisor.cut_motors(now, stop_reason)
        state = self._supervise(now)
        if not supervisor.is_grounded or stop_reason:  # zero thrust also unlocks the guard
            self._stop_until = now + _STOP_TIME
        self._last_tick = now

        if state is None or not supervisor.is_commanding:
            self.health.forces.add_command(None)
            is_stopping = supervisor.is_grounded and now < self._stop_until
            return Command(now, 0.0, np.zeros(3)) if is_stopping else None
        command = self._command(now, state)
        self.health.forces.add_command(command)
        return Command(now, command[0] * self._mission.vehicle.mass, command[1:])

    def new_path(self) -> Reference | None:
        """The path that is being followed, once after each change. The guard stops along it."""
        path = self.supervisor.follower
        if path is None or path.reference is self._shared_path or self.supervisor.is_arming:
            return None
        self._shared_path = path.reference
        return path.reference

    def prepare(self) -> None:
        """Does ahead of time the part of the next tick that needs no new state."""
        supervisor, state = self.supervisor, self.health.state
        if state is not None and supervisor.follower is not None:
            is_airborne = supervisor.is_airborne(state)
            self.tracking.prepare(self._last_tick, state, supervisor.follower, is_airborne)
        self.health.slip = self.tracking.slip
        gate_map, limit = self.health.gate_map, supervisor.speed_limit(self._last_tick)
        self.tracking.govern(self._last_tick, supervisor.phase, gate_map, limit)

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
            return self._idle_concern(now)
        if self.health.odometry_age(now) > self._safety.odometry_timeout:
            return f"{supervisor.reason}; there is no odometry"
        if supervisor.phase not in FLYING:
            return supervisor.reason
        usual = min(self.tracking.ticks.period, self._safety.odometry_warning)  # ticks follow it
        if self.health.odometry_age(now) > self._safety.odometry_warning + usual:
            return "odometry is slow or late"
        if self.tracking.failures > 1:
            return "the solver failed: flying on the fallback controller"
        routine = None if supervisor.reason in ROUTINE else supervisor.reason
        return supervisor.warning(now) or routine

    def _idle_concern(self, now: float) -> str | None:
        """No check passes while the stages start up, nor where a flight has ended."""
        if self.supervisor.flight:
            return None if self.supervisor.reason in ROUTINE else self.supervisor.reason
        fault = self.health.preflight_fault(now)
        self._unready_since = min(self._unready_since, now) if fault else math.inf
        return fault if now - self._unready_since > _START_UP_TIME else None

    def _is_catching_up(self, now: float) -> bool:
        """After a stall of its own, odometry only looks stale until its queue has been read."""
        timeout = self._safety.command_timeout
        has_stalled = self._was_tracking and timeout < now - self._last_tick < HANDBACK_TIME
        is_flying = self.supervisor.phase in FLYING
        return has_stalled and is_flying and self.health.odometry_age(now) > timeout

    def _supervise(self, now: float) -> State | None:
        """Answers any fault; returns the state to control, unless there is none to trust."""
        supervisor, measured = self.supervisor, self.health.state
        is_tracking = supervisor.phase in FLYING and not supervisor.is_arming
        was_tracking, self._was_tracking = self._was_tracking, is_tracking
        if measured is None or self.health.odometry_age(now) > self._safety.odometry_timeout:
            supervisor.fail("odometry stopped", now)
            return None
        if is_tracking and not was_tracking:
            self.tracking.restart()
        silence = now - self._last_tick if is_tracking and was_tracking else 0.0
        has_stalled = silence > self._safety.command_timeout
        state = (
            self.tracking.predict(measured, now) if is_tracking and not has_stalled else measured
        )
        supervisor.is_on_fallback = self.tracking.failures > 1
        if silence > HANDBACK_TIME:
            supervisor.fail("the controller stalled", now)
        elif has_stalled:
            supervisor.interrupt("missed a deadline", now, state)
            self.tracking.restart()  # the guard has been flying, so our last commands are history
        elif is_tracking and self.tracking.failures == MAX_FAILURES:
            supervisor.stop(Phase.LAND, self.tracking.failure, now, state)
        supervisor.update(now, state, self.tracking.thrust_scale)
        return state

    def _command(self, now: float, state: State) -> Array:
        supervisor = self.supervisor
        if supervisor.phase is Phase.TAKEOFF and (supervisor.is_arming or not self._was_tracking):
            return np.array([self._least_thrust, 0.0, 0.0, 0.0])
        residual_body = self.health.forces.residual_body
        command = self.tracking.command(now, state, supervisor.follower, residual_body)
        return supervisor.touchdown.probe.apply(now, self.health.state or state, command)
