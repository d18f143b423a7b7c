"""Slowly varying random errors."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import Array


class Wander:
    """A first-order Gauss-Markov process with a steady standard deviation ``sigma``."""

    def __init__(self, sigma: Array, correlation: float, rng: np.random.Generator) -> None:
        self._sigma, self._correlation, self._rng = sigma, correlation, rng
        self._value: Array = rng.normal(size=len(sigma))

    def advance(self, interval: float) -> Array:
        """The value after an interval, which is in the unit of ``correlation``."""
        memory = math.exp(-interval / self._correlation)
        kick = self._rng.standard_normal(len(self._sigma)) * math.sqrt(1 - memory**2)
        self._value = memory * self._value + kick
        scaled: Array = self._value * self._sigma
        return scaled
