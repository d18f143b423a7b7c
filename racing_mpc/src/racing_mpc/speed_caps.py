"""The speed limit of the race: the least of the settings', the map's and the sensors'."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import Array
from racing_common.mission import Mission
from racing_common.signals import GateMap
from racing_common.speed_limit import SpeedLimit, least

_COARSE_SIGMA = 1.2  # m, the map's sigma at which `first_lap_speed` applies
SIGHT = 8.0  # m from a gate, within which its caps apply in full
FIRST_LAP_SIGMA = 0.2  # m, the least for a gate, as the camera's calibration is still being learnt


def gate_sigmas(mission: Mission, gate_map: GateMap) -> Array:
    """The horizontal uncertainty of each physical gate, in metres.

    Without a camera it is taken as zero, because slowing down could not reduce it.
    """
    variances = np.einsum("nii->ni", gate_map.covariances)[:, :2].max(axis=1)
    sigmas: Array = np.sqrt(variances) * mission.settings.race.vision
    return sigmas


def speed_limit(
    mission: Mission, sigmas: Array, number: int, distances: tuple[float, ...], *others: SpeedLimit
) -> SpeedLimit:
    """The least of all limits on the way to a gate of the race, ``others`` among them.

    ``distances`` (m) are left to that gate and to those after it. Flying slowly only helps once a
    gate is near enough to be measured; before that it gives the odometry more time to drift.
    """
    settings, track = mission.settings, mission.track
    unsure, scouting = settings.planning.unsure_sigma, settings.racing.scouting_speed
    limits = [SpeedLimit(settings.race.speed, "the speed cap"), *others]
    for ahead, distance in enumerate(distances):
        entry = min(number + ahead, mission.passes - 1) % len(track.gates)
        sigma = float(sigmas[track.frame_of[entry]])
        gain = settings.safety.braking * max(distance - SIGHT, 0.0)  # v², at half the braking
        speed = settings.race.speed
        if number < len(track.gates) and settings.race.vision:
            speed = min(speed, _first_lap_speed(mission, sigma))
            limits.append(SpeedLimit(math.sqrt(speed**2 + gain), "the first lap"))
        speed = speed - max(speed - scouting, 0.0) * min(max((sigma / unsure - 1) / 0.4, 0.0), 1.0)
        limits.append(SpeedLimit(math.sqrt(speed**2 + gain), "the map's uncertainty"))
    return least(*limits)


def speed_cap(
    mission: Mission, sigmas: Array, number: int, distances: tuple[float, float] = (0.0, 0.0)
) -> SpeedLimit:
    """`speed_limit` with no other limits."""
    return speed_limit(mission, sigmas, number, distances)


def _first_lap_speed(mission: Mission, sigma: float) -> float:
    """A swerve by σ within a fixed distance needs an acceleration in proportion to σ v².

    A gate that has only been seen from afar is trusted no more than the map.
    """
    settings, stated = mission.settings, mission.track.map_sigma
    if stated is None:
        return settings.racing.first_lap_speed
    sigma = max(stated, min(sigma, _COARSE_SIGMA), FIRST_LAP_SIGMA)
    return settings.racing.first_lap_speed * math.sqrt(_COARSE_SIGMA / sigma)
