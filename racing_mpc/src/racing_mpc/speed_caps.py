"""The speed limit of the race: the least of the settings', the map's and the sensors'."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import Array, norm
from racing_common.mission import Mission
from racing_common.signals import GateMap, State
from racing_common.speed_limit import SpeedLimit, least
from racing_common.track import Gate

_COARSE_SIGMA = 1.2  # m, the map's sigma at which `first_lap_speed` applies
_LEAST_ROOM = 0.15  # of the gate margin: an opening that leaves less is flown no more slowly
_LAST_LOOK = 1.2  # m before a narrow gate, besides the way to stop
_ROOM_SIGMAS, _SLOW_ERROR = 3.0, 0.015  # that it must leave, and m of tracking error at a crawl
SIGHT = 8.0  # m from a gate, within which its caps apply in full
FIRST_LAP_SIGMA = 0.2  # m, the least for a gate, as the camera's calibration is still being learnt


def gate_sigmas(mission: Mission, gate_map: GateMap) -> Array:
    """The horizontal uncertainty of each physical gate, in metres.

    Without a camera it is taken as zero, because slowing down could not reduce it.
    """
    variances = np.einsum("nii->ni", gate_map.covariances)[:, :2].max(axis=1)
    sigmas: Array = np.sqrt(variances) * mission.settings.race.vision
    return sigmas


def spare_room(mission: Mission, gate: Gate) -> float:
    """The metres between the rotors and the frame, in the middle of an opening."""
    return math.inf if gate.is_flag else min(gate.size) / 2 - mission.vehicle.radius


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
        gate, sigma = track.gates[entry], float(sigmas[track.frame_of[entry]])
        gain = settings.safety.braking * max(distance - SIGHT, 0.0)  # v², at half the braking
        share = max(spare_room(mission, gate) / settings.racing.gate_margin, _LEAST_ROOM)
        if share < 1:
            speed = scouting * share / (1 - share)
            limits.append(SpeedLimit(math.sqrt(speed**2 + gain), "a narrow gate"))
        if not gate.is_detectable:  # no sighting would lift the other limits
            if settings.race.vision and not gate.is_flag:  # a flag gets a berth instead
                speed = math.sqrt(settings.racing.first_lap_speed**2 + gain)
                limits.append(SpeedLimit(speed, "a gate that the camera can't see"))
            continue
        speed = settings.race.speed
        if number < len(track.gates) and settings.race.vision:
            speed = min(speed, _first_lap_speed(mission, sigma))
            limits.append(SpeedLimit(math.sqrt(speed**2 + gain), "the first lap"))
        speed = speed - max(speed - scouting, 0.0) * min(max((sigma / unsure - 1) / 0.4, 0.0), 1.0)
        limits.append(SpeedLimit(math.sqrt(speed**2 + gain), "the map's uncertainty"))
    return least(*limits)


def passage_fault(mission: Mission, gate_map: GateMap, state: State) -> str | None:
    """Why a narrow gate must not be entered, at the last look before it. Slowness is no cure."""
    track, settings = mission.track, mission.settings
    entry = gate_map.passed % len(track.gates)
    room, frame = spare_room(mission, track.gates[entry]), track.frame_of[entry]
    if room > settings.racing.gate_margin / 2 or gate_map.passed >= mission.passes:
        return None
    reach = _LAST_LOOK + norm(state.velocity) ** 2 / settings.safety.braking
    needed = _ROOM_SIGMAS * math.hypot(gate_sigmas(mission, gate_map)[frame], _SLOW_ERROR)
    if room > needed or norm(gate_map.poses[frame, :3] - state.position) > reach:
        return None
    return f"gate {entry + 1} leaves the rotors {room:.2f} m, and a safe pass needs {needed:.2f} m"


def _first_lap_speed(mission: Mission, sigma: float) -> float:
    """A swerve by σ within a fixed distance needs an acceleration in proportion to σ v².

    A gate that has only been seen from afar is trusted no more than the map.
    """
    settings, stated = mission.settings, mission.track.map_sigma
    if stated is None:
        return settings.racing.first_lap_speed
    sigma = max(stated, min(sigma, _COARSE_SIGMA), FIRST_LAP_SIGMA)
    return settings.racing.first_lap_speed * math.sqrt(_COARSE_SIGMA / sigma)
