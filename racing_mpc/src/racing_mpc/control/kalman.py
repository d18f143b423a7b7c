"""Extended Kalman filters of named variables, as casadi expressions that compile to C."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

_OUTLIER_SIGMAS = 3.0  # beyond which an innovation counts for less


class Layout:
    """Lays variables out in a state vector, each with its prior sigma, random walk and bounds."""

    def __init__(self) -> None:
        self.sigmas, self.wander, self.least, self.most = self._table = np.zeros((4, 0))
        self.size = 0

    def add(self, size: int, sigma: Any, wander: Any, bounds: Any = (-np.inf, np.inf)) -> slice:
        """Appends a variable, and returns its place. ``wander`` is per √s."""
        rows = [np.broadcast_to(each, size) for each in (sigma, wander, *bounds)]
        self.sigmas, self.wander, self.least, self.most = self._table = np.c_[self._table, rows]
        self.size += size
        return slice(self.size - size, self.size)


def filter_step(
    state: Any, covariance: Any, predicted: Any, growth: Any, measured: Any, variance: Any
) -> tuple[Any, Any, Any]:
    """Predicts, and then fuses direct measurements of the first states.

    ``predicted`` is an expression of ``state``, and ``growth`` is the diagonal of its process
    noise. Returns the new state, its covariance and the innovations.
    """
    transition = ca.jacobian(predicted, state)
    covariance = _symmetric(transition @ _symmetric(covariance) @ transition.T + ca.diag(growth))
    innovations = measured - predicted[: measured.numel()]
    for index in range(measured.numel()):
        innovation, column = measured[index] - predicted[index], covariance[:, index]
        spread = ca.fmax(column[index] + variance, (innovation / _OUTLIER_SIGMAS) ** 2)
        gain = column / spread
        predicted = predicted + gain * innovation
        covariance = _symmetric(covariance - gain @ column.T)
    return predicted, covariance, innovations


def _symmetric(matrix: Any) -> Any:
    return ca.tril2symm(ca.tril(ca.densify(matrix)))
