"""``python -m racing_bench.flight_logs FILE.mat...`` scores the force model on real flights.

The files are segments of UZH's NeuroBEM data. Each is predicted from a fit to all the others.
"""

from __future__ import annotations

import sys
from typing import Sequence

import numpy as np
from scipy.io import loadmat
from scipy.optimize import nnls

from racing_bench.tables import markdown
from racing_common.geometry import GRAVITY, Array
from racing_mpc import aerodynamics

_FORCE, _VELOCITY, _ROTOR_SPEEDS = slice(11, 14), slice(14, 17), slice(20, 24)  # columns
_HOVER_SPEED = 1100.0  # rad/s; the fitted thrust scale takes up its error
_MODELS = {
    "thrust scale and rotor drag": [aerodynamics.THRUST_SCALE, aerodynamics.ROTOR_DRAG],
    "the whole model": list(range(aerodynamics.SIZE)),
}


def held_out_errors(logs: Sequence[Array], terms: list[int]) -> Array:
    """The RMS error of the specific force in each log, in m/s², with some terms of the model."""
    systems = []
    for log in logs:
        thrust = GRAVITY * np.square(log[:, _ROTOR_SPEEDS] / _HOVER_SPEED).mean(axis=1)
        regressors = aerodynamics.regressors(thrust, log[:, _VELOCITY])[..., terms]
        systems.append((regressors.reshape(-1, len(terms)), log[:, _FORCE].ravel()))
    errors = []
    for index, (regressors, forces) in enumerate(systems):
        others = systems[:index] + systems[index + 1 :]
        coefficients = nnls(*map(np.concatenate, zip(*others)))[0]
        errors.append(np.sqrt(3 * np.square(regressors @ coefficients - forces).mean()))
    return np.array(errors)


def main(paths: Sequence[str]) -> None:
    """Prints a table."""
    logs = [table for path in paths for name, table in loadmat(path).items() if name[0] != "_"]
    rows = []
    for name, terms in _MODELS.items():
        errors = held_out_errors(logs, terms)
        overall = np.sqrt(np.average(errors**2, weights=[len(log) for log in logs]))
        rows.append([name, *(f"{error:.2f}" for error in (overall, *errors))])
    print(markdown(["model", "all", *map(str, range(1, len(logs) + 1))], rows))


if __name__ == "__main__":
    main(sys.argv[1:])
