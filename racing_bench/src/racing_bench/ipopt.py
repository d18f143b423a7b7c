"""The MPC's problem, solved to convergence by IPOPT: a yardstick for speed and for answers."""

from __future__ import annotations

import casadi as ca
import numpy as np

from racing_common.geometry import GRAVITY, Array
from racing_common.settings import MpcSettings
from racing_common.vehicle import Vehicle
from racing_mpc.control import model
from racing_mpc.control.fallback import input_bounds


class IpoptMpc:
    """Multiple shooting with one Runge-Kutta step a stage, warm-started from its last answer."""

    def __init__(self, vehicle: Vehicle, settings: MpcSettings) -> None:
        steps, step = settings.steps, settings.step
        states = ca.SX.sym("x", model.STATE_SIZE, steps + 1)
        inputs = ca.SX.sym("u", model.INPUT_SIZE, steps)
        parameters = ca.SX.sym("p", model.PARAMETER_SIZE, steps + 1)
        start = ca.SX.sym("start", model.STATE_SIZE)
        of_state, of_input = model.residual_weights(settings.weights)

        final_errors = model.residuals(states[:, -1], inputs[:, -1], parameters[:, -1])[0]
        cost, gaps = ca.dot(of_state, final_errors**2), [states[:, 0] - start]
        for stage in range(steps):
            x, u, p = states[:, stage], inputs[:, stage], parameters[:, stage]
            state_errors, input_errors = model.residuals(x, u, p)
            cost += ca.dot(of_state, state_errors**2) + ca.dot(of_input, input_errors**2)
            slopes = [model.dynamics(x, u, p)]
            for share in (0.5, 0.5, 1.0):
                slopes.append(model.dynamics(x + share * step * slopes[-1], u, p))
            mean_slope = (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]) / 6
            gaps.append(states[:, stage + 1] - x - step * mean_slope)

        problem = {
            "x": ca.veccat(inputs, states),
            "p": ca.veccat(start, parameters),
            "f": cost * step / 2,
            "g": ca.veccat(*gaps),
        }
        quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-4}}
        self._solver = ca.nlpsol("mpc", "ipopt", problem, quiet)
        free = np.full(states.numel(), np.inf)
        lower, upper = (np.tile(bound, steps) for bound in input_bounds(vehicle, settings))
        self._bounds = {"lbx": np.append(lower, -free), "ubx": np.append(upper, free)}
        self._steps = steps
        self._guess: Array | None = None

    def solve(self, state: Array, parameters: Array) -> Array:
        """The first thrust and rates, for a state vector and `Mpc.parameters`."""
        if self._guess is None:
            hover = np.tile([GRAVITY, 0, 0, 0], self._steps)
            self._guess = np.append(hover, np.tile(state, self._steps + 1))
        given = np.append(state, parameters)
        answer = self._solver(x0=self._guess, p=given, lbg=0, ubg=0, **self._bounds)
        self._guess = guess = np.array(answer["x"]).ravel()
        return guess[: model.INPUT_SIZE]
