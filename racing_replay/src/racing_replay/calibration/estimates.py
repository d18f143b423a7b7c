"""A fitted value of the vehicle file, and least squares with honest uncertainties."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.optimize import least_squares

from racing_common.geometry import Array

_SHOWN_SHARE = 0.6  # of the prior sigma, which the data must bring a value's sigma under
_CLEAR = 4.0  # sigmas from the file's value, which is enough too
_MAX_LAG = 40  # samples over which residuals may be correlated


@dataclass(frozen=True)
class Estimate:
    """One number of the vehicle file."""

    key: str  # dotted, with an index for an element of a list: air.body_drag.0
    unit: str
    before: float  # in the file
    value: float
    sigma: float
    prior_sigma: float  # how far off an uncalibrated file may be

    @property
    def is_shown(self) -> bool:
        """Whether the data says enough to replace the file's value."""
        is_far_off = abs(self.value - self.before) > _CLEAR * self.sigma
        return is_far_off or self.sigma < _SHOWN_SHARE * self.prior_sigma


def fit_with_prior(
    residuals: Callable[[Array], Array], prior: Array, sigmas: Array, least: Array
) -> tuple[Array, Array]:
    """The likeliest parameters that are at least ``least``, and their sigmas.

    ``residuals`` gives a column of errors for each signal, in time order. Their noise is measured
    from a first fit. Successive errors are correlated, so they count as fewer samples.
    """
    values = np.maximum(prior, least + 1e-3 * sigmas)
    for _ in range(2):
        noise = _effective_noise(residuals(values))

        def weighted(trial: Array, noise: Array = noise) -> Array:
            return np.append(residuals(trial) / noise, (trial - prior) / sigmas)

        result = least_squares(weighted, values, bounds=(least, np.inf), x_scale=sigmas)
        values = result.x
    return values, np.sqrt(np.linalg.inv(result.jac.T @ result.jac).diagonal())


def _effective_noise(errors: Array) -> Array:
    """For each column, the sigma of white noise that would disturb a mean as much."""
    errors = errors - errors.mean(axis=0)
    lags = range(1, min(_MAX_LAG, len(errors) // 4))
    variance = np.square(errors).mean(axis=0)
    shared = sum((1 - lag / _MAX_LAG) * (errors[lag:] * errors[:-lag]).mean(axis=0) for lag in lags)
    noise: Array = np.sqrt(np.maximum(variance + 2 * shared, variance) + 1e-6)
    return noise
