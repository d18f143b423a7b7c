"""One step of an extended Kalman filter, as casadi expressions that compile to C."""

from __future__ import annotations

from typing import Any

import casadi as ca

_OUTLIER_SIGMAS = 3.0  # beyond which an innovation counts for less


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
