"""What the planner makes of a track, found without flying it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from racing_common.anchor import frame_poses, start_pose
from racing_common.geometry import UP, Array, quaternion_from_euler
from racing_common.mission import Mission
from racing_common.signals import ControllerStatus, GateMap, Phase, State
from racing_common.track import Track
from racing_mpc.paths import STEP
from racing_mpc.planning.planner import Activity, GatePlanner

_SEEN_SIGMA = 0.05  # m, of a gate that the camera has measured
_TRIES = 3  # stops on the way to one gate, after which it gives up
_PATIENCE = 15.0  # s without a pass, on top of a crawl along the leg, likewise
_CRAWL = 1.0  # m/s


@dataclass(frozen=True, eq=False)
class Preview:
    """A race by a vehicle that is always on its reference, with every gate where the map says."""

    positions: Array  # m, (n, 3), every `STEP` from the top of the take-off
    velocities: Array  # m/s, (n, 3)
    pass_times: list[float]  # s; fewer than the mission's passes if the planner found no way
    stops: list[int]  # the gates of the race before which the planner had to stop and start again

    @property
    def times(self) -> Array:
        """Of the samples, in seconds."""
        return np.arange(len(self.positions)) * STEP


def preview(mission: Mission) -> Preview:
    """Runs the mission's planner as in a lap after the first, when the gates have been found."""
    race = replace(mission.settings.race, vision=False)
    mission = replace(mission, settings=replace(mission.settings, race=race))
    track, planner = mission.track, GatePlanner(mission)
    status = replace(ControllerStatus.before_flight(), phase=Phase.RACE)
    gate_map, level = _surveyed_map(mission), quaternion_from_euler()
    positions = [track.start_position + UP * mission.settings.safety.takeoff_height]
    velocities, times = [np.zeros(3)], [0.0]
    stops: list[int] = []
    stride = max(round(1 / mission.settings.planning.rate / STEP), 1)
    while (passed := len(times) - 1) < mission.passes:
        now, was_racing = (len(positions) - 1) * STEP, planner.activity is Activity.RACING
        deadline = times[-1] + _PATIENCE + _leg(track, passed) / min(race.speed / 2, _CRAWL)
        if now > deadline or stops.count(passed) == _TRIES:
            break
        state = State(now, positions[-1], level, velocities[-1], np.zeros(3))
        reference = planner.plan(state, replace(gate_map, stamp=now, passed=passed), status)
        if was_racing and planner.activity is not Activity.RACING:
            stops.append(passed)
        for row in np.minimum(np.arange(stride) + 1, len(reference.positions) - 1):
            before, after, share = positions[-1], reference.positions[row], 0.0
            while len(times) <= mission.passes:
                crossing = track.gates[(len(times) - 1) % len(track.gates)].crossing(before, after)
                if crossing is None or crossing <= share:
                    break
                share = crossing
                times.append((len(positions) - 1 + share) * STEP)
            positions.append(after)
            velocities.append(reference.velocities[row])
    return Preview(np.array(positions), np.array(velocities), times[1:], stops)


def _surveyed_map(mission: Mission) -> GateMap:
    track = mission.track
    unseen = track.map_sigma or mission.settings.mapping.prior_sigma[0]
    sigmas = np.array([_SEEN_SIGMA if frame.is_detectable else unseen for frame in track.frames])
    covariances = np.square(sigmas)[:, None, None] * np.eye(4)
    return GateMap(0.0, frame_poses(track), covariances, 0 * sigmas, start_pose(track), 0, 0.0)


def _leg(track: Track, number: int) -> float:
    """The length of the straight lines to a gate of the race, through its via points."""
    gate = track.gates[number % len(track.gates)]
    last = track.gates[(number - 1) % len(track.gates)].position if number else track.start_position
    points = np.array([last, *gate.via, gate.position])
    return float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
