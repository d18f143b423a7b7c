"""Tells real gates from one-off false detections: real ones are seen again in the same place."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import islice

import numpy as np

from gate_mapping.observation import Observation
from racing_common.geometry import Array

_MEMORY = 0.7  # s
_SLACK = 0.1  # m by which a gate may sway between two sightings
_SLACK_COVARIANCE = _SLACK**2 * np.eye(3)
_SIGMAS = 3.0


class RecentObservations:
    """The observations of the last few images."""

    def __init__(self) -> None:
        self._recent: deque[Observation] = deque()

    def supports(self, observation: Observation, count: int, max_sigma: float = math.inf) -> bool:
        """Whether so many recent observations, of those that are precise enough, agree with it."""
        agreeing = (
            each
            for each in reversed(self._recent)
            if 0 < observation.stamp - each.stamp < _MEMORY
            and each.sigma < max_sigma
            and _agree(each, observation)
        )
        return len(list(islice(agreeing, count))) == count

    def remember(self, observations: Sequence[Observation]) -> None:
        """Adds one image's observations and forgets old ones."""
        self._recent.extend(observations)
        while self._recent and self._recent[0].stamp < self._recent[-1].stamp - _MEMORY:
            self._recent.popleft()


def squared_distances(offsets: Array, covariances: Array) -> Array:
    """The squared Mahalanobis length of each offset (n, k) under its covariance (n, k, k)."""
    squares: Array = (offsets * np.linalg.solve(covariances, offsets[..., None])[..., 0]).sum(1)
    return squares


def _agree(one: Observation, other: Observation) -> bool:
    offset = one.pose[:3] - other.pose[:3]
    if offset.dot(offset) > _SIGMAS**2 * (one.sigma**2 + other.sigma**2 + _SLACK**2):
        return False  # whichever way their errors point
    spread = one.covariance[:3, :3] + other.covariance[:3, :3] + _SLACK_COVARIANCE
    return bool(offset.dot(np.linalg.solve(spread, offset)) < _SIGMAS**2)
