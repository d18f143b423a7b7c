"""A filter's state as named variables, each of which knows its place in the covariance.

The idea is that of OpenVINS's type system (Geneva et al., ICRA 2020).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Mapping, Sequence, Union

import numpy as np

from racing_common.geometry import Array


@dataclass(frozen=True, eq=False)
class Scalar:
    """One number of a state."""

    at: int

    def of(self, values: Array) -> float:
        """Its entry in a vector that is laid out as the state is."""
        return float(values[self.at])

    def variance(self, covariance: Array) -> float:
        """Its entry in the state's covariance."""
        return float(covariance[self.at, self.at])


@dataclass(frozen=True, eq=False)
class Vector:
    """Several numbers of a state, side by side."""

    at: slice

    def of(self, values: Array) -> Array:
        """A view of its part of a vector that is laid out as the state is."""
        return values[self.at]

    def block(self, covariance: Array) -> Array:
        """A view of its part of the state's covariance."""
        return covariance[self.at, self.at]

    def __getitem__(self, axis: int) -> Scalar:
        return Scalar(range(self.at.start, self.at.stop)[axis])

    def through(self, last: Vector) -> Vector:
        """This variable, ``last`` and all between them, as one."""
        return Vector(slice(self.at.start, last.at.stop))


Variable = Union[Scalar, Vector]


class Layout:
    """Gives variables their places. Gates' poses (x, y, z, yaw) follow them, in numbered slots.

    Each variable has a sigma at the start, and that of its random walk over one second.
    """

    def __init__(self, first: Layout | None = None) -> None:
        """It begins with the variables of ``first``, which so serve in both."""
        self.sigmas: Array = first.sigmas if first else np.zeros(0)
        self.walks: Array = first.walks if first else np.zeros(0)

    @property
    def size(self) -> int:
        """The number of states before the gates'."""
        return len(self.sigmas)

    def scalar(self, sigma: float, walk: float = 0.0) -> Scalar:
        """Adds a variable."""
        return self.vector([sigma], walk)[0]

    def vector(self, sigmas: Sequence[float], walk: float = 0.0) -> Vector:
        """Adds a variable with one number for each sigma."""
        start = self.size
        self.sigmas = np.append(self.sigmas, sigmas)
        self.walks = np.append(self.walks, np.full(len(sigmas), walk))
        return Vector(slice(start, self.size))

    def gate(self, slot: int) -> Vector:
        """The pose in a slot."""
        return Vector(slice(self.size + 4 * slot, self.size + 4 * slot + 4))


def laid_out(shape: int | tuple[int, ...], parts: Mapping[Variable, Array | float]) -> Array:
    """A state or a Jacobian, whose last axis runs over the states. Those not named are zero."""
    whole = np.zeros(shape)
    for variable, part in parts.items():
        whole[..., variable.at] = part
    return whole
