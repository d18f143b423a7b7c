"""Which gates the camera can be expected to measure, and from where."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from racing_common.geometry import UP, Array, yaw_rotation
from racing_common.track import Gate
from racing_common.vehicle import OnboardCamera

_MOST_OBLIQUE = math.radians(50)  # from a gate's axis, at which the detector still finds it
_IMAGE_MARGIN = math.radians(12)  # between a gate's centre and the top of the image
_STEEPEST_LOOK = math.radians(55)  # upwards; from straight under a gate, no heading faces it


def is_in_plain_view(gate: Gate) -> bool:
    """Whether a level approach shows the camera more of a gate than its edge."""
    return gate.is_detectable and abs(gate.pitch) < _MOST_OBLIQUE


def viewpoints(gate: Gate, camera: OnboardCamera, distance: float, lowest: float) -> list[Array]:
    """Where a hovering vehicle can measure a gate from; nowhere, for some gates and cameras.

    That is in front of it or, if it is steep, below it, as cameras are tilted upwards.
    """
    ahead = yaw_rotation(gate.yaw)[:, 0]
    if is_in_plain_view(gate):
        return [gate.position - distance * ahead]
    if not gate.is_detectable:
        return []
    highest = math.radians(camera.mount.tilt_deg) + half_view(camera) - _IMAGE_MARGIN
    drop = float(np.clip((gate.position[2] - lowest) / distance, 0.0, 1.0))
    look = min(highest, math.asin(drop), _STEEPEST_LOOK)
    sights = [side * math.cos(look) * ahead + math.sin(look) * UP for side in (1, -1)]
    return [
        gate.position - distance * sight
        for sight in sights
        if abs(sight @ gate.normal) > math.cos(_MOST_OBLIQUE)
    ]


@lru_cache(maxsize=4)
def half_view(camera: OnboardCamera) -> float:
    """The angle from the camera's axis to the top of its image."""
    lens = camera.lens
    return math.acos(lens.rays(np.array([lens.centre[0], 0.0]))[0, 2])
