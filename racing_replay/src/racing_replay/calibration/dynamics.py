"""Fits the command delay, the rate lags, thrust and drag to stretches of flight."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Sequence

import numpy as np
from scipy.signal import bilinear, lfilter

from racing_common.geometry import Array
from racing_common.vehicle import Vehicle
from racing_mpc import aerodynamics
from racing_replay.calibration.estimates import Estimate, fit_with_prior
from racing_replay.calibration.motion import STEP, Stretch

_DELAY_SIGMA, _LAG_SIGMA_SHARE, _MIN_LAG = 0.015, 0.4, 0.02  # s, none, s
_MIN_MOTOR_LAG = 0.001  # s
# Of a lag that a first-order model neglects, half counts as delay and half joins the lag that is
# kept: the half rule of Skogestad, "Simple analytic rules for model reduction and PID controller
# tuning" (2003).
_DELAY_SHARE = 0.5
_WINDOW = 20  # samples that are averaged, against noise
_RATE_ERRORS, _FORCE_ERRORS = (0.05, 0.03), (0.5, 0.3)  # a fit's span and tolerance
_UNEXPLAINED = 0.5  # of a signal's spread, which a sound fit may leave
_SKIPPED = 60  # samples in which a simulated rate forgets where it began
# What differs between stretches: the wind (m/s), a bias from tilted odometry (m/s²), and the
# share of thrust that the draining battery loses each second.
_NUISANCE_SIGMAS = np.array([2.5, 2.5, 0.1, 0.1, 0.01, 0.005])
_AIR_KEYS = (
    *(("air.thrust_scale", ""), ("air.inflow_loss", "s/m"), ("air.edgewise_gain", "1/m")),
    *(("drag", "1/s"), *((f"air.body_drag.{axis}", "1/m") for axis in range(3))),
)


@dataclass(frozen=True, eq=False)
class Fit:
    """Estimates, and the signals (n, k) that they were fitted to."""

    estimates: list[Estimate]
    step: float  # s between rows
    measured: Array
    before: Array  # as the vehicle file predicts them
    after: Array
    span: float  # s over which errors are averaged, so that noise does not count as a bad fit
    tolerance: float  # of such errors, however little the signals vary

    @property
    def errors(self) -> Array:
        """The root mean square of the fit's errors, along each axis."""
        count = max(round(self.span / self.step), 1)
        errors: Array = np.sqrt(
            np.square(_averaged(self.after - self.measured, count)).mean(axis=0)
        )
        return errors

    @property
    def normal_errors(self) -> Array:
        """The `errors` of a sound fit are under these."""
        errors: Array = self.tolerance + _UNEXPLAINED * self.measured.std(axis=0)
        return errors

    def describe(self, unit: str) -> str:
        """The errors, and what is normal."""
        found, normal = (
            ", ".join(f"{x:.2f}" for x in it) for it in (self.errors, self.normal_errors)
        )
        return f"off by {found} {unit} (normal: under {normal})"


def fit_response(flights: Sequence[Stretch], vehicle: Vehicle) -> Fit:
    """The delay and the three time constants with which body rates follow their commands.

    The fitted model is a pure delay, and a proportional rate loop around motors that lag. The MPC
    has no motor lag, so half of that counts as delay and the rest stays in the time constants.
    """
    measured = np.vstack([each.rates_body[_SKIPPED:] for each in flights])

    def predicted(values: Array) -> Array:
        delay, *lags, motor_lag = values
        loops = np.array(lags) + _DELAY_SHARE * motor_lag
        filters = [bilinear([1], [loop * motor_lag, loop, 1], 1 / STEP) for loop in loops]
        rates = []
        for flight in flights:
            commands = flight.acting(delay - _DELAY_SHARE * motor_lag)[:, 1:]
            following = [lfilter(*each, axis) for each, axis in zip(filters, commands.T)]
            rates.append(np.transpose(following)[_SKIPPED:])
        return np.vstack(rates)

    lags = np.array(vehicle.rate_time_constants)
    prior = np.array([vehicle.command_delay, *lags, vehicle.rotors.spin_up_time])
    sigmas = np.array([_DELAY_SIGMA, *_LAG_SIGMA_SHARE * lags, _DELAY_SIGMA])
    least = np.array([0.0, *[_MIN_LAG] * 3, _MIN_MOTOR_LAG])
    values, spread = fit_with_prior(lambda trial: predicted(trial) - measured, prior, sigmas, least)
    keys = "command_delay", *(f"rate_time_constants.{axis}" for axis in range(3))
    estimates = [Estimate(key, "s", *row) for key, *row in zip(keys, prior, values, spread, sigmas)]
    return Fit(
        estimates,
        STEP,
        measured,
        predicted(np.append(prior[:-1], _MIN_MOTOR_LAG)),
        predicted(values),
        *_RATE_ERRORS,
    )


def fit_forces(flights: Sequence[Stretch], vehicle: Vehicle, delay: float) -> Fit:
    """The coefficients of `aerodynamics`. The thrust scale is that at the start of a flight."""
    measured = np.vstack([_averaged(each.forces_body) for each in flights])
    thrusts = [each.acting(delay)[:, 0] for each in flights]

    def predicted(values: Array) -> Array:
        air, nuisances = np.split(values, [aerodynamics.SIZE])
        forces = []
        for flight, thrust, own in zip(flights, thrusts, nuisances.reshape(len(flights), -1)):
            airspeeds = flight.velocities - np.append(own[:2], 0.0)
            airspeeds_body = np.einsum("nij,ni->nj", flight.rotations, airspeeds)
            left = np.maximum(1 - own[5] * (flight.times - flight.command_times[0]), 0.1)
            terms = aerodynamics.regressors(_averaged(thrust * left), _averaged(airspeeds_body))
            forces.append(terms @ air + own[2:5])
        return np.vstack(forces)

    sigmas = np.append(aerodynamics.PRIOR_SIGMAS, np.tile(_NUISANCE_SIGMAS, len(flights)))
    prior, least = np.zeros_like(sigmas), np.full_like(sigmas, -math.inf)
    prior[: aerodynamics.SIZE], least[: aerodynamics.SIZE] = aerodynamics.coefficients(vehicle), 0.0
    values, spread = fit_with_prior(lambda trial: predicted(trial) - measured, prior, sigmas, least)
    rows = np.column_stack([prior, values, spread, sigmas])[: aerodynamics.SIZE]
    rows[aerodynamics.INFLOW] /= aerodynamics.inflow_per_loss(vehicle)
    estimates = [Estimate(*names, *row) for names, row in zip(_AIR_KEYS, rows.tolist())]
    return Fit(
        estimates, _WINDOW * STEP, measured, predicted(prior), predicted(values), *_FORCE_ERRORS
    )


def _averaged(rows: Array, count: int = _WINDOW) -> Array:
    whole = rows[: len(rows) // count * count]
    means: Array = whole.reshape(-1, count, *rows.shape[1:]).mean(axis=1)
    return means
