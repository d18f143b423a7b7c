"""Delay compensation: predicts the state from the commands already sent, with a learnt model."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from racing_common.geometry import Array
from racing_common.signals import State
from racing_common.vehicle import Vehicle
from racing_mpc import aerodynamics
from racing_mpc.control import model
from racing_mpc.control.commands import CommandHistory
from racing_mpc.control.force_filter import ForceFilter
from racing_mpc.control.response_filter import ResponseFilter
from racing_mpc.control.slip import SlipFilter
from racing_mpc.native import NativeFunction

_MAX_STEP = 0.02  # s for which one command is integrated at a time
_MAX_SPAN = 0.5  # s of prediction


class Predictor:
    """The MPC's model run on past commands, and the filters that correct that model."""

    def __init__(self, vehicle: Vehicle, bandwidth: float) -> None:
        self.forces, self.response = ForceFilter(vehicle, bandwidth), ResponseFilter(vehicle)
        self._advance = NativeFunction(advance)
        inputs = (each[0] for each in self._advance.inputs)
        self._state, self._command, self.parameters, self._span = inputs
        self.parameters[:] = model.vehicle_parameters(vehicle)
        self.restart()

    @property
    def thrust_scale(self) -> float:
        """The thrust delivered over the thrust commanded, at rest."""
        return float(self.forces.air[aerodynamics.THRUST_SCALE])

    def restart(self) -> None:
        """Forgets the commands and the disturbance, and keeps what it has learnt of the vehicle."""
        self._commands = CommandHistory()
        self._last: State | None = None
        self.slip, self._slip = SlipFilter(), np.zeros(3)
        self.parameters[model.WIND] = self.forces.wind
        self.forces.disturbance[:] = self.parameters[model.DISTURBANCE] = 0.0

    def sent(self, now: float, command: Array) -> None:
        """Records thrust (m/s²) and rates."""
        self._commands.add(now, command)

    def predict(self, state: State, now: float) -> State:
        """The state when a command sent ``now`` takes effect."""
        delay = self.response.delay
        self._state[:] = model.state_vector(state)
        self._state[model.VELOCITY] += self._slip
        start = max(state.stamp - delay, now - _MAX_SPAN)
        for duration, command in self._commands.between(start, now):
            self._command[:] = command
            while duration > 1e-6:
                self._span[0] = min(duration, _MAX_STEP)
                self._advance()
                self._state[:] = self._advance.outputs[0]
                duration -= _MAX_STEP
        x = self._state.copy()
        position = x[model.POSITION] - self._slip * self.slip.plan_age
        return State(now + delay, position, x[model.ORIENTATION], x[model.VELOCITY], x[model.RATES])

    def learn(self, state: State) -> None:
        """Compares the next state of free flight with what the commands should have done."""
        last, self._last = self._last, state
        if last is None or not state.stamp > last.stamp or not self._commands:
            return
        delay = self.response.delay
        command = self._commands.mean(last.stamp - delay, state.stamp - delay)
        self.forces.update(last, state, command[model.THRUST])
        self.response.update(last, state, self._commands)
        self.slip.update(last, state)
        self._slip = self.slip.velocity(state)
        parameters, forces = self.parameters, self.forces
        parameters[model.AIR], parameters[model.WIND] = forces.air, forces.wind + self._slip[:2]
        parameters[model.DISTURBANCE] = forces.disturbance
        parameters[model.RATE_LAGS] = self.response.lags


def advance() -> Any:
    """A function of state, command, parameters and a short time: the state after that."""
    state, command = ca.SX.sym("x", model.STATE_SIZE), ca.SX.sym("u", model.INPUT_SIZE)
    parameters, span = ca.SX.sym("p", model.PARAMETER_SIZE), ca.SX.sym("span")
    middle = state + span / 2 * model.dynamics(state, command, parameters)
    after = state + span * model.dynamics(middle, command, parameters)
    after[model.ORIENTATION] /= ca.norm_2(after[model.ORIENTATION])
    return ca.Function("advance", [state, command, parameters, span], [after])
