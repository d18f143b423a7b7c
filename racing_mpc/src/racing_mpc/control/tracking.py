"""Follows a path: predicts over the command delay, asks the controller, and covers its failures."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import Array
from racing_common.mission import Mission
from racing_common.plugins import create_plugin, is_plugin
from racing_common.signals import FlightEnvelope, GateMap, Phase, State
from racing_common.speed_limit import SpeedLimit
from racing_mpc.cadence import Cadence
from racing_mpc.control import fallback
from racing_mpc.control.governor import Governor
from racing_mpc.control.mpc import Mpc
from racing_mpc.control.plugin import PluginController
from racing_mpc.control.prediction import Predictor
from racing_mpc.follower import Follower

MAX_FAILURES = 20  # in a row, before landing on the fallback controller
_PREPARED_WITHIN = 0.004  # s by which a tick may miss the time that it was prepared for


class Tracking:
    """Commands are thrust (m/s²) and body rates, always finite and within the vehicle's bounds.

    On a tick where the MPC or a plug-in controller fails, the geometric fallback flies.
    """

    def __init__(self, mission: Mission, name: str = "mpc", folder: Path = Path()) -> None:
        self.ticks = Cadence(1 / mission.settings.mpc.rate, mission.settings.safety.command_timeout)
        self._bounds = fallback.input_bounds(mission.vehicle, mission.settings.mpc)
        self._plugin: PluginController | None = None
        if is_plugin(name):
            controller = create_plugin("controller", name, "command", mission, folder)
            self._plugin = PluginController(mission, controller)
        elif name != "mpc":
            raise InputError(f"controller: '{name}' is neither 'mpc' nor of the form module:Class")
        self.mpc = Mpc(mission.vehicle, mission.settings.mpc)
        self._predictor = Predictor(mission.vehicle, mission.settings.mpc.observer_bandwidth)
        self._governor = Governor(mission, self._predictor)
        self.envelope: FlightEnvelope | None = None
        self._tick: tuple[State, Follower, float] | None = None  # the last state, path and thrust
        self.restart()

    @property
    def thrust_scale(self) -> float:
        """The thrust delivered over the thrust commanded."""
        return self._predictor.thrust_scale

    @property
    def slip(self) -> Array:
        """The metres by which the odometry drifts for each metre flown."""
        return self._predictor.slip.per_metre

    @property
    def failure(self) -> str:
        """Why the fallback is flying, while `failures` is not zero."""
        return self._plugin.fault if self._plugin else "the solver keeps failing"

    def restart(self) -> None:
        """Forgets past commands. Call it when the vehicle comes under our control."""
        self._predictor.restart()
        self.solve_time = 0.0  # s
        self.failures = 0  # in a row
        self._is_warm, self._prepared_for = False, -math.inf

    def predict(self, measured: State, now: float) -> State:
        """The state when a command sent ``now`` takes effect."""
        return self._predictor.predict(measured, now)

    def command(
        self, now: float, state: State, path: Follower | None, residual_body: Array
    ) -> Array:
        """The command for a predicted state. With no path, it brakes.

        ``residual_body`` is the measured force besides the thrust, which the fallback cancels.
        """
        if path is None:
            braking = -fallback.VELOCITY_GAIN * state.velocity
            command = fallback.accelerate(state, braking, self._bounds, self.thrust_scale)
        else:
            command = self._track(now, state, path, residual_body)
        self._tick = None if path is None else (state, path, command[0])
        self._predictor.sent(now, command)
        self.ticks.add(now)
        return command

    def prepare(self, now: float, measured: State, path: Follower, is_airborne: bool) -> None:
        """After the command of ``now`` has left: learns, and linearises for the next tick."""
        if is_airborne:
            self._predictor.learn(measured)
        if self._is_warm:
            self._linearise(path, self.ticks.period)
            self._prepared_for = now + self.ticks.period

    def govern(self, now: float, phase: Phase, gate_map: GateMap | None, limit: SpeedLimit) -> None:
        """Updates `envelope` after a tick. ``limit`` is the sensors'."""
        if phase is Phase.RACE and self._tick and gate_map:
            state, path, thrust = self._tick
            self._governor.update(state, path.here(), thrust, gate_map.passed)
            map_age = max(now - gate_map.stamp, 0.0)  # as it was, on average, for the planner too
            self._predictor.slip.add_plan_age(map_age + state.stamp - path.reference.stamp)
        self.envelope = self._governor.envelope(now, gate_map, limit)

    def _track(self, now: float, state: State, path: Follower, residual_body: Array) -> Array:
        if self._plugin is None:
            command = self._solve(now, state, path)
        else:
            command = self._plugin.command(state, path)
        if command is not None:
            self.failures = 0
            bounded: Array = np.clip(command, *self._bounds)
            return bounded
        self.failures += 1
        return fallback.follow(state, path, 0.0, self._bounds, residual_body)

    def _solve(self, now: float, state: State, path: Follower) -> Array | None:
        if self.failures > MAX_FAILURES and self.failures % MAX_FAILURES:
            return None  # acados prints each failure, so from now on it is tried seldom
        if not self._is_warm:
            self.mpc.reset(state)
        if not self._is_warm or abs(now - self._prepared_for) > _PREPARED_WITHIN:
            self._linearise(path, 0.0)
        self._prepared_for = -math.inf
        command = self.mpc.solve(state)
        self.solve_time, self._is_warm = self.mpc.solve_time, command is not None
        return command

    def _linearise(self, path: Follower, lead: float) -> None:
        self.mpc.set_model(self._predictor.parameters)
        self.mpc.prepare(path.ahead(self.mpc.stage_times + lead))
