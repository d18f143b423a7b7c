"""What the commands already sent will do: delay compensation, and learning from the outcome."""

from __future__ import annotations

from collections import deque
from typing import Any

import casadi as ca
import numpy as np

from racing_common.geometry import GRAVITY, Array
from racing_common.signals import State
from racing_common.vehicle import Vehicle
from racing_mpc.control import model
from racing_mpc.native import NativeFunction

_HISTORY = 60  # commands
_SCALE_RANGE = (0.6, 1.5)
_MAX_DISTURBANCE = 4.0  # m/s² along each axis
_MAX_GAP = 0.15  # s between two states that the observer still compares
_MAX_STEP = 0.02  # s for which one command is integrated at a time


class Predictor:
    """The MPC's model run on past commands, and an observer of what that model lacks.

    The observer's two terms are a thrust scale, for a wrong mass or a sagging battery, and a
    horizontal push, for wind.
    """

    def __init__(self, vehicle: Vehicle, bandwidth: float) -> None:
        self._delay, self._bandwidth = vehicle.command_delay, bandwidth
        self._commands: deque[tuple[float, Array]] = deque(maxlen=_HISTORY)  # by time of effect
        self._advance, self._observe = NativeFunction(advance), NativeFunction(observe)
        self._state, self._command, parameters, self._span = (x[0] for x in self._advance.inputs)
        parameters[:] = model.vehicle_parameters(vehicle)
        self.disturbance = parameters[model.DISTURBANCE]
        self._residual = np.zeros(3)  # m/s, the velocity less the observer's own
        self._last: State | None = None

    @property
    def thrust_scale(self) -> float:
        """The thrust delivered over the thrust asked for."""
        return float(self.disturbance[0])

    def sent(self, now: float, command: Array) -> None:
        """Records thrust (m/s²) and rates."""
        self._commands.append((now + self._delay, command))

    def predict(self, state: State, now: float) -> State:
        """The state when a command sent ``now`` takes effect."""
        self._run(state, now + self._delay)
        x = self._state.copy()
        parts = x[model.POSITION], x[model.ORIENTATION], x[model.VELOCITY], x[model.RATES]
        return State(now + self._delay, *parts)

    def learn(self, state: State) -> None:
        """Compares the next state of free flight with what the commands should have done."""
        last, self._last = self._last, state
        if last is None or not 0 < state.stamp - last.stamp < _MAX_GAP or not self._commands:
            return
        self._run(last, state.stamp)
        scalars = self._command[model.THRUST], state.stamp - last.stamp, self._bandwidth
        arguments = self._state, state.velocity, self.disturbance, self._residual, scalars
        np.concatenate(arguments, out=self._observe.inputs[0][0])
        self._observe()
        (self.disturbance[:],), (self._residual[:],) = self._observe.outputs

    def _run(self, state: State, end: float) -> None:
        """Leaves in ``_state`` what the commands make of ``state`` by ``end``."""
        self._state[:] = model.state_vector(state)
        acting = []
        for begins, command in reversed(self._commands or [(0.0, np.array([GRAVITY, 0, 0, 0]))]):
            if begins < end:
                acting.append((end, command))
                end = begins
            if begins <= state.stamp:
                break
        time = state.stamp
        for until, command in reversed(acting):
            self._command[:] = command
            while time < until - 1e-6:
                self._span[0] = span = min(until - time, _MAX_STEP)
                self._advance()
                self._state[:] = self._advance.outputs[0]
                time += span


def advance() -> Any:
    """A function of state, command, parameters and a short time: the state after that."""
    state, command = ca.SX.sym("x", model.STATE_SIZE), ca.SX.sym("u", model.INPUT_SIZE)
    parameters, span = ca.SX.sym("p", model.PARAMETER_SIZE), ca.SX.sym("span")
    middle = state + span / 2 * model.dynamics(state, command, parameters)
    after = state + span * model.dynamics(middle, command, parameters)
    after[model.ORIENTATION] /= ca.norm_2(after[model.ORIENTATION])
    return ca.Function("advance", [state, command, parameters, span], [after])


def observe() -> Any:
    """One step of a critically damped observer of velocity: the new disturbance and residual."""
    sizes = model.STATE_SIZE, 3, 1, 3, 3, 1, 1, 1
    arguments = [ca.SX.sym("argument", size) for size in sizes]
    expected, velocity, scale, push, residual, thrust, span, bandwidth = arguments
    residual = ca.exp(-2 * bandwidth * span) * residual + velocity - expected[model.VELOCITY]
    correction = bandwidth**2 * span * residual
    axis = model.rotation_of(expected[model.ORIENTATION])[:, 2]
    along = ca.dot(correction, axis)
    # Little thrust says little of its scale, and the mixer adds to it to make torque.
    scale = _clip(scale + along * thrust / ca.fmax(thrust, GRAVITY) ** 2, *_SCALE_RANGE)
    push = _clip(push + correction - along * axis, -_MAX_DISTURBANCE, _MAX_DISTURBANCE)
    disturbance = ca.densify(ca.vertcat(scale, push[:2], 0))
    return ca.Function("observe", [ca.vertcat(*arguments)], [disturbance, residual])


def _clip(value: Any, low: float, high: float) -> Any:
    return ca.fmin(ca.fmax(value, low), high)
