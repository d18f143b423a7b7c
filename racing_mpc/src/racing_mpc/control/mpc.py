"""The tracking MPC: one real-time iteration of acados's SQP per tick."""

from __future__ import annotations

import ctypes
import math
import time

import numpy as np

from racing_common.geometry import GRAVITY, Array
from racing_common.settings import MpcSettings
from racing_common.signals import State
from racing_common.vehicle import Vehicle
from racing_mpc.control import model
from racing_mpc.control.fallback import input_bounds
from racing_mpc.control.problem import load_solver

_PREPARATION, _FEEDBACK = 1, 2  # acados's rti_phase
_QP_STATUS, _COMPLEMENTARITY = 1, 3  # places in its statistics and in its residuals
_MAX_GAP = 1.0  # of a bound's slack times its multiplier; a metre of error costs about 100


class Mpc:
    """Call `prepare` ahead of time, then `solve` as soon as the state is known."""

    def __init__(self, vehicle: Vehicle, settings: MpcSettings) -> None:
        self.stage_times = np.arange(settings.steps + 1) * settings.step  # s from now
        self.solve_time = 0.0  # s inside acados since the last `prepare` began
        self._solver, name = load_solver(settings.steps, settings.step)
        self._fading = np.exp(-self.stage_times / model.DISTURBANCE_TIME)[:, None]
        self._stages = range(settings.steps + 1)
        self._lower, self._upper = input_bounds(vehicle, settings)
        self._state = np.zeros(model.STATE_SIZE)

        of_state, of_input = model.residual_weights(settings.weights)
        for stage in self._stages[:-1]:
            self._solver.cost_set(stage, "W", np.diag(np.append(of_state, of_input)))
            self._solver.constraints_set(stage, "lbu", self._lower)
            self._solver.constraints_set(stage, "ubu", self._upper)
        self._solver.cost_set(settings.steps, "W", np.diag(of_state) * settings.step)

        self.parameters = np.tile(model.vehicle_parameters(vehicle), (len(self._stages), 1))

        # acados's Python setter takes as long as a solve, so its C function is called directly.
        self._set_parameters = self._solver.shared_lib[f"{name}_acados_update_params"]
        capsule = ctypes.c_void_p(self._solver.capsule)
        self._parameter_calls = [
            (capsule, stage, ctypes.c_void_p(row.ctypes.data), len(row))
            for stage, row in enumerate(self.parameters)
        ]

    def reset(self, state: State) -> None:
        """Forgets every earlier solution, and guesses that the vehicle coasts on from ``state``."""
        self._solver.reset()
        self._state[:] = model.state_vector(state)
        guess = self._state.copy()
        for stage in self._stages:
            guess[model.POSITION] = state.position + state.velocity * self.stage_times[stage]
            self._solver.set(stage, "x", guess)
        for stage in self._stages[:-1]:
            self._solver.set(stage, "u", np.array([GRAVITY, 0.0, 0.0, 0.0]))

    def set_model(self, parameters: Array) -> None:
        """Takes what has been learnt from a vector of the model's parameters."""
        self.parameters[:, model.LEARNT] = parameters[model.LEARNT]
        self.parameters[:, model.DISTURBANCE] *= self._fading

    def prepare(self, targets: Array) -> None:
        """Linearises about the last solution, for a `Follower`'s rows at `stage_times`."""
        self.parameters[:, model.TARGET] = targets
        for arguments in self._parameter_calls:
            self._set_parameters(*arguments)
        self.solve_time = 0.0
        self._solver.options_set("rti_phase", _PREPARATION)
        self._run()
        self._solver.options_set("rti_phase", _FEEDBACK)

    def solve(self, state: State) -> Array | None:
        """Thrust (m/s²) and body rates, or None if the solver failed and needs a `reset`."""
        last_orientation, self._state = self._state[model.ORIENTATION], model.state_vector(state)
        if last_orientation.dot(state.orientation) < 0:  # q and -q are one attitude
            self._state[model.ORIENTATION] *= -1
        self._solver.set(0, "lbx", self._state)
        self._solver.set(0, "ubx", self._state)
        status = self._run()
        command: Array = self._solver.get(0, "u")
        if status != 0 or not math.isfinite(command.dot(command)) or not self._has_converged():
            return None
        return np.minimum(np.maximum(command, self._lower), self._upper)

    def horizon(self) -> Array:
        """The predicted positions (steps + 1, 3)."""
        return np.array([self._solver.get(stage, "x")[model.POSITION] for stage in self._stages])

    def _has_converged(self) -> bool:
        """Whether the QP was solved, as acados also reports success at its iteration limit.

        The last iterate may be as good as the solution, or far from it. Complementarity tells them
        apart: the bounds are linear, so that residual is the QP's own, and the others are not.
        """
        if self._solver.get_stats("statistics")[_QP_STATUS, -1] == 0:
            return True
        return bool(self._solver.get_residuals()[_COMPLEMENTARITY] < _MAX_GAP)

    def _run(self) -> int:
        began = time.perf_counter()
        status: int = self._solver.solve()
        self.solve_time += time.perf_counter() - began
        return status
