"""The speed caps that follow from the settings and from the map's uncertainty."""

from __future__ import annotations

import numpy as np

from racing_common.geometry import Array
from racing_common.mission import Mission
from racing_common.signals import GateMap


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
    cap = settings.race.speed, "the speed cap"
    if number < len(track.gates) and settings.race.vision:
        cap = min(cap, (settings.racing.first_lap_speed, "the first lap"))
    numbers = (min(each, mission.passes - 1) for each in (number, number + 1))
    sigma = max(sigmas[track.frame_of[each % len(track.gates)]] for each in numbers)
    unsure, slow = settings.planning.unsure_sigma, min(cap[0], settings.racing.scouting_speed)
    speed = float(np.interp(sigma, [unsure, 1.4 * unsure], [cap[0], slow]))
    return cap if speed == cap[0] else (speed, "the map's uncertainty")
