"""One tick of control: supervise, predict, solve."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import GRAVITY, Array
from racing_common.mission import Mission
from racing_common.signals import Command, ControllerStatus, Phase, State
from racing_mpc import follower
from racing_mpc.control import fallback
from racing_mpc.control.mpc import Mpc
from racing_mpc.control.prediction import Predictor
from racing_mpc.safety.guard import HANDBACK_TIME
from racing_mpc.safety.health import Health
from racing_mpc.safety.supervisor import FLYING, ROUTINE, Supervisor

_STOP_TIME = 0.5  # s for which zero thrust is repeated; a controller that just started is silent
_MAX_FAILURES = 20  # solves in a row, before landing on the fallback controller
_PREPARED_WITHIN = 0.004  # s by which a tick may miss the time that it was prepared for


class Controller:
    """Feed `health`, call `tick` at the control rate, send its command, then call `prepare`."""

    def __init__(self, mission: Mission) -> None:
        self.health = Health(mission)
        self.supervisor = Supervisor(mission, self.health)
        self.mpc = Mpc(mission.vehicle, mission.settings.mpc)
        self.solver_failures = 0  # in a row
        self._mission, self._safety = mission, mission.settings.safety
        self._period = 1 / mission.settings.mpc.rate
        self._bounds = fallback.input_bounds(mission.vehicle, mission.settings.mpc)
        self._cuts = 0
        self._jumped = False
        self._last_tick = -math.inf
        self._last_phase = Phase.IDLE
        self._stop_until = -math.inf
        self._start_afresh()

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry."""
        self._jumped |= self.health.add_odometry(state)

    def tick(self, now: float) -> Command | None:
        """The command to send now, if any: always finite and within bounds."""
        supervisor = self.supervisor
        if self._is_catching_up(now):
            return None
        if supervisor.phase in FLYING and self._last_phase not in FLYING:
            self._start_afresh()
        state = self._supervise(now)
        if not supervisor.is_grounded or supervisor.cuts != self._cuts:
            self._stop_until, self._cuts = now + _STOP_TIME, supervisor.cuts
        self._last_tick, self._last_phase = now, supervisor.phase

        if state is None or not supervisor.is_commanding:
            stopping = supervisor.is_grounded and now < self._stop_until
            return Command(now, 0.0, np.zeros(3)) if stopping else None
        command = self._solve(now, state)
        self._predictor.sent(now, command)
        self._thrust = command[0] * self._predictor.thrust_scale
        return Command(now, command[0] * self._mission.vehicle.mass, command[1:])

    def prepare(self) -> None:
        """Does ahead of time the part of the next tick that needs no new state."""
        state, path = self.health.state, self.supervisor.follower
        if state is None or path is None:
            return
        if self.supervisor.is_airborne(state):
            self._predictor.learn(state)
        if self._is_warm:
            self._linearise(path, self._period)
            self._prepared_for = self._last_tick + self._period

    def status(self) -> ControllerStatus:
        """As of the last tick."""
        supervisor = self.supervisor
        return ControllerStatus(
            max(self._last_tick, 0.0),
            supervisor.phase,
            supervisor.reason,
            supervisor.flight,
            supervisor.tracking_error,
            self._predictor.thrust_scale,
            self._solve_time,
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
        if self.solver_failures:
            return "the solver failed: flying on the fallback controller"
        return None if supervisor.reason in ROUTINE else supervisor.reason

    def _start_afresh(self) -> None:
        self._predictor = Predictor(
            self._mission.vehicle, self._mission.settings.mpc.observer_bandwidth
        )
        self._thrust = GRAVITY
        self._solve_time = 0.0
        self._is_warm = False
        self._prepared_for = -math.inf
        self.solver_failures = 0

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
        state = self._predictor.predict(measured, now) if supervisor.phase in FLYING else measured
        silence = now - self._last_tick if self._last_phase in FLYING else 0.0
        if supervisor.phase in FLYING:
            if silence > HANDBACK_TIME:
                supervisor.fail("the controller stalled", now)
            elif jumped:
                supervisor.stop(Phase.LAND, "odometry jumped", now, state)
            elif silence > self._safety.command_timeout:
                supervisor.interrupt("missed a deadline", now, state)
            elif self.solver_failures == _MAX_FAILURES:
                supervisor.stop(Phase.LAND, "the solver keeps failing", now, state)
            if jumped or silence > self._safety.command_timeout:
                self._is_warm = False
        supervisor.update(now, state, self._thrust)
        return state

    def _solve(self, now: float, state: State) -> Array:
        path = self.supervisor.follower
        if path is None:
            return self._fall_back(state, -fallback.VELOCITY_GAIN * state.velocity)
        if not self._is_warm:
            self.mpc.reset(state)
        if not self._is_warm or abs(now - self._prepared_for) > _PREPARED_WITHIN:
            self._linearise(path, 0.0)
        self._prepared_for = -math.inf
        command = self.mpc.solve(state)
        self._solve_time, self._is_warm = self.mpc.solve_time, command is not None
        if command is not None:
            self.solver_failures = 0
            return command
        self.solver_failures += 1
        target = path.here()
        feedback = fallback.POSITION_GAIN * (target[follower.POSITION] - state.position)
        feedback += fallback.VELOCITY_GAIN * (target[follower.VELOCITY] - state.velocity)
        return self._fall_back(state, target[follower.ACCELERATION] + feedback)

    def _linearise(self, path: follower.Follower, lead: float) -> None:
        targets = path.ahead(self.mpc.stage_times + lead)
        self.mpc.prepare(targets, self._predictor.disturbance)

    def _fall_back(self, state: State, acceleration: Array) -> Array:
        return fallback.accelerate(state, acceleration, self._bounds, self._predictor.thrust_scale)
