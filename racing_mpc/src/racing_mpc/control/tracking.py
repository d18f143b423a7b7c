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
from racing_mpc import follower
from racing_mpc.control import fallback
from racing_mpc.control.governor import Governor
from racing_mpc.control.mpc import Mpc
from racing_mpc.control.plugin import PluginController
from racing_mpc.control.prediction import Predictor
from racing_mpc.follower import Follower

_PREPARED_WITHIN = 0.004  # s by which a tick may miss the time that it was prepared for


class Tracking:
    """Commands are thrust (m/s²) and body rates, always finite and within the vehicle's bounds.

    On a tick where the MPC or a plug-in controller fails, the geometric fallback flies.
    """

    def __init__(self, mission: Mission, name: str = "mpc", folder: Path = Path()) -> None:
        self._period = 1 / mission.settings.mpc.rate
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
        self._tick: tuple[State, Array, float] | None = None  # the last state, target and thrust
        self.restart()

    @property
    def thrust_scale(self) -> float:
        """The thrust delivered over the thrust commanded."""
        return self._predictor.thrust_scale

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

    def command(self, now: float, state: State, path: Follower | None) -> Array:
        """The command for a predicted state. With no path, it brakes."""
        if path is None:
            command = self._fall_back(state, -fallback.VELOCITY_GAIN * state.velocity)
        else:
            command = self._track(now, state, path)
        self._tick = None if path is None else (state, path.here(), command[0])
        self._predictor.sent(now, command)
        return command

    def prepare(self, now: float, measured: State, path: Follower, is_airborne: bool) -> None:
        """After the command of ``now`` has left: learns, and linearises for the next tick."""
        if is_airborne:
            self._predictor.learn(measured)
        if self._is_warm:
            self._linearise(path, self._period)
            self._prepared_for = now + self._period

    def govern(self, now: float, phase: Phase, gate_map: GateMap | None, limit: SpeedLimit) -> None:
        """Updates `envelope` after a tick. ``limit`` is the sensors'."""
        if phase is Phase.RACE and self._tick and gate_map:
            self._governor.update(*self._tick, gate_map.passed)
        self.envelope = self._governor.envelope(now, gate_map, limit)

    def _track(self, now: float, state: State, path: Follower) -> Array:
        if self._plugin is None:
            command = self._solve(now, state, path)
        else:
            command = self._plugin.command(state, path)
        if command is not None:
            self.failures = 0
            bounded: Array = np.clip(command, *self._bounds)
            return bounded
        self.failures += 1
        target = path.here()
        feedback = fallback.POSITION_GAIN * (target[follower.POSITION] - state.position)
        feedback += fallback.VELOCITY_GAIN * (target[follower.VELOCITY] - state.velocity)
        return self._fall_back(state, target[follower.ACCELERATION] + feedback)

    def _solve(self, now: float, state: State, path: Follower) -> Array | None:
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

    def _fall_back(self, state: State, acceleration: Array) -> Array:
        return fallback.accelerate(state, acceleration, self._bounds, self.thrust_scale)
