"""The speed caps that follow from the settings and from the map's uncertainty."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import Array
from racing_common.mission import Mission
from racing_common.signals import GateMap

_COARSE_SIGMA = 1.2  # m, the map's sigma at which `first_lap_speed` applies
FIRST_LAP_SIGMA = 0.2  # m, the least for a gate, as the camera's calibration is still being learnt


def gate_sigmas(mission: Mission, gate_map: GateMap) -> Array:
    """The horizontal uncertainty of each physical gate, in metres.

    Without a camera it is taken as zero, because slowing down could not reduce it.
    """
    variances = np.einsum("nii->ni", gate_map.covariances)[:, :2].max(axis=1)
    sigmas: Array = np.sqrt(variances) * mission.settings.race.vision
    return sigmas


def speed_cap(mission: Mission, sigmas: Array, number: int) -> tuple[float, str]:
    """The cap on the way to a gate of the race, and its reason."""
    settings, track = mission.settings, mission.track
    numbers = (min(each, mission.passes - 1) for each in (number, number + 1))
    sigma = max(sigmas[track.frame_of[each % len(track.gates)]] for each in numbers)
    cap = settings.race.speed, "the speed cap"
    if number < len(track.gates) and settings.race.vision:
        cap = min(cap, (_first_lap_speed(mission, sigma), "the first lap"))
    unsure, slow = settings.planning.unsure_sigma, min(cap[0], settings.racing.scouting_speed)
    speed = float(np.interp(sigma, [unsure, 1.4 * unsure], [cap[0], slow]))
    return cap if speed == cap[0] else (speed, "the map's uncertainty")


def _first_lap_speed(mission: Mission, sigma: float) -> float:
    """A swerve by σ within a fixed distance needs an acceleration in proportion to σ v².

    A gate that has only been seen from afar is trusted no more than the map.
    """
    settings, stated = mission.settings, mission.track.map_sigma
    if stated is None:
        return settings.racing.first_lap_speed
    sigma = max(stated, min(sigma, _COARSE_SIGMA), FIRST_LAP_SIGMA)
    return settings.racing.first_lap_speed * math.sqrt(_COARSE_SIGMA / sigma)
