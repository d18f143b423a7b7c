"""Minimises a line's duration by Levenberg-Marquardt steps. No step increases the cost."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpbsv

from racing_common.geometry import Array
from racing_mpc.native import NativeFunction
from racing_mpc.planning import piece

_STRIDE = piece.KNOT_SIZE + 1
# The scale of a typical step in position, velocity, acceleration and log duration.
_STEP_SCALES = np.array([1.0] * 3 + [3.0] * 3 + [10.0] * 3 + [0.3])
_DAMPING_RANGE = (1e-3, 1e3)
_STEP_SHARES = (1.0, 0.4, 0.12)
_CONVERGED = 2e-4  # s gained by a step


class Optimiser:
    """Minimises total duration plus the squared penalties of `piece`. The first knot stays."""

    def __init__(self) -> None:
        self._damping = 0.1

    def improve(
        self, knots: Array, durations: Array, parameters: Array, iterations: int
    ) -> tuple[Array, Array]:
        """Better knots (n + 1, 9) and durations (n,) for pieces with these parameters."""
        problem = _problem(len(durations))
        problem.parameters[:] = parameters
        line = np.column_stack([knots, np.log(np.append(durations, 1.0))])
        for _ in range(iterations):
            cost, step = problem.newton_step(line, self._damping)
            for share in _STEP_SHARES:
                trial = _stepped(line, share * step)
                gain = cost - problem.cost(trial)
                if gain > 0:
                    line = trial
                    break
            factor = 10.0 if not gain > 0 else 0.3 if share == 1 else 1 / share
            self._damping = float(np.clip(self._damping * factor, *_DAMPING_RANGE))
            if share == 1 and 0 < gain < _CONVERGED:
                break
        return line[:, :-1], np.exp(line[:-1, -1])


def load_functions() -> None:
    """Compiles or loads now what the first plan would have to, which can take many seconds."""
    _problem(1)


class _Problem:
    """Buffers for a line of ``count`` pieces. Each row of a line is a knot and a log duration."""

    def __init__(self, count: int) -> None:
        self.parameters = np.zeros((count, piece.PARAMETER_SIZE))
        self._penalties = NativeFunction(piece.penalties, count)
        self._linearised = NativeFunction(piece.linearised, count)

        # Where each piece's variables, and its block of the Hessian, lie in the whole band.
        self._columns = _STRIDE * np.arange(count)[:, None] + np.arange(piece.SIZE)
        self._lower = np.tril_indices(piece.SIZE)
        self._width = _STRIDE * (count + 1)
        diagonals = self._lower[0] - self._lower[1]
        self._band_places = (diagonals * self._width + self._columns[:, self._lower[1]]).ravel()
        self._damping_scales = np.tile(_STEP_SCALES**-2, count + 1)

    def cost(self, line: Array) -> float:
        """The duration plus the penalties, in seconds."""
        return self._evaluate(self._penalties, line)

    def newton_step(self, line: Array, damping: float) -> tuple[float, Array]:
        """The cost, and the step to the minimum of its damped quadratic model."""
        cost = self._evaluate(self._linearised, line)
        residuals, jacobians = self._linearised.outputs
        jacobians = jacobians.reshape(*residuals.shape, piece.SIZE)
        transposed = 2 * jacobians.transpose(0, 2, 1)
        hessians = transposed @ jacobians
        gradients = (transposed @ residuals[..., None])[..., 0]
        times = self._time_costs(line)
        gradients[:, piece.KNOT_SIZE] += times
        hessians[:, piece.KNOT_SIZE, piece.KNOT_SIZE] += times

        gradient = np.bincount(self._columns.ravel(), gradients.ravel(), self._width)
        blocks = hessians[:, self._lower[0], self._lower[1]].ravel()
        band = np.bincount(self._band_places, blocks, piece.SIZE * self._width)
        band = band.reshape(piece.SIZE, self._width)
        band[0] += damping * self._damping_scales
        step = np.zeros(self._width)
        free = slice(piece.KNOT_SIZE, None)
        _, solution, failed = dpbsv(band[:, free], -gradient[free], lower=True)
        if not failed:
            step[free] = solution
        return cost, step.reshape(line.shape)

    def _evaluate(self, function: NativeFunction, line: Array) -> float:
        function.inputs[0][:], function.inputs[1][:] = line.ravel()[self._columns], self.parameters
        function()
        return float(self._time_costs(line).sum() + np.square(function.outputs[0]).sum())

    def _time_costs(self, line: Array) -> Array:
        costs: Array = self.parameters[:, piece.TIME_WEIGHT] * np.exp(line[:-1, -1])
        return costs


_problem = lru_cache(maxsize=None)(_Problem)


def _stepped(line: Array, step: Array) -> Array:
    """``line + step`` to first order, in coordinates where time scaling keeps the path's shape.

    Velocity scales as 1 / duration and acceleration as its square. A plain sum would distort the
    shape, and so allow only a few percent of speed per iteration.
    """
    step = step / max(1.0, np.abs(step[:, -1]).max() / 0.5)
    slower = np.zeros((len(line), 1))
    slower[1:-1, 0] = (step[:-2, -1] + step[1:-1, -1]) / 2
    slower[-1] = step[-2, -1]
    exponents = slower * np.repeat([0, 1, 2, 0], [3, 3, 3, 1])
    stepped: Array = (line * (1 + exponents) + step) * np.exp(-exponents)
    return stepped
