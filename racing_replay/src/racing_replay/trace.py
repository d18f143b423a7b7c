"""What a replay remembers for its report, in bounded memory. Times are from the bag's start."""

from __future__ import annotations

from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from gate_mapping.mapper import Sighting, Verdict
from racing_common.anchor import Anchor, frame_poses
from racing_common.geometry import Array, norm, yaw_of
from racing_common.history import StateHistory
from racing_common.mission import Mission
from racing_common.signals import ControllerStatus, GateMap, State
from racing_common.track import Track
from racing_replay.odometry_trace import OdometryTrace
from racing_replay.overlay import next_entry
from racing_replay.series import Series

VERDICTS = tuple(Verdict)
USED = (Verdict.USED, Verdict.MOVED)
_NEAR = 5.0  # m from a gate's centre within which crossing its plane is an attempt at it
_MAX_PHASES = 200


class Crossing(NamedTuple):
    """An attempt at the next gate, and how far from its estimated centre (m: left, up)."""

    time: float
    frame: int
    offset: Array


class History:
    """The map and the controller's health over time, as recorded or as replayed."""

    def __init__(self, mission: Mission) -> None:
        self._track = mission.track
        self._rotations = np.array([frame.rotation for frame in self._track.frames])
        self._coarse = frame_poses(self._track)[:, :3]
        self.gate_map: GateMap | None = None  # the latest
        self.gates = Series()  # (2, frames, 3): offset from the coarse map, and sigma
        self.tracking_error, self.solve_time = Series(peaks=True), Series(peaks=True)
        self.phases: deque[tuple[float, ControllerStatus]] = deque(maxlen=_MAX_PHASES)

    def offsets(self, positions: Array) -> Array:
        """Each gate's position less the coarse map's, along that gate's own axes."""
        offsets: Array = np.einsum("nij,ni->nj", self._rotations, positions - self._coarse)
        return offsets

    def add_gate_map(self, time: float, gate_map: GateMap) -> None:
        """Adds a map, unless it is of another track."""
        if not len(gate_map.poses) == len(gate_map.covariances) == len(self._coarse):
            return
        self.gate_map = gate_map
        spread = gate_map.covariances[:, :3, :3] @ self._rotations
        sigmas = np.sqrt(np.einsum("nij,nij->nj", self._rotations, spread))
        self.gates.add(time, np.array([self.offsets(gate_map.poses[:, :3]), sigmas], np.float32))

    def add_status(self, time: float, status: ControllerStatus) -> None:
        """Notes each change of phase."""
        self.tracking_error.add(time, status.tracking_error)
        self.solve_time.add(time, status.solve_time)
        if not self.phases or self.phases[-1][1].phase is not status.phase:
            self.phases.append((time, status))


class Trace:
    """The recorded and the replayed histories, the path, and the verdict on every measurement."""

    def __init__(self, mission: Mission, world: Track | None) -> None:
        self.mission = mission
        self.recorded, self.replayed = History(mission), History(mission)
        self.path, self.real_path = Series(6000), Series(6000)  # positions
        self.image_age = Series(peaks=True)  # s from capture until the image was processed
        self.sightings = Series(20_000)  # frame or -1, and index into VERDICTS
        self.verdicts: Counter[tuple[int | None, Verdict]] = Counter()  # by frame
        self.crossings: deque[Crossing] = deque(maxlen=2000)
        self.real_gates = Series()  # (frames, 3) offsets, as the drifting odometry would see them
        self.height_errors = Series()  # m: each sighting less the nearest gate of the coarse map
        self.truth = StateHistory()
        self.odometry = OdometryTrace()
        matches = world is not None and len(world.frames) == len(mission.track.frames)
        self._world = frame_poses(world)[:, :3] if world and matches else None
        self._coarse = frame_poses(mission.track)[:, :3]
        self._last_state: State | None = None

    def add_truth(self, time: float, state: State) -> None:
        """Takes a simulation's ground truth."""
        self.truth.add(state)
        self.real_path.add(time, state.position)

    def add_odometry(self, time: float, state: State) -> None:
        """Call this before the mapper has counted the pass that ``state`` may make."""
        self.path.add(time, state.position)
        last, self._last_state = self._last_state, state
        track, gate_map = self.mission.track, self.replayed.gate_map
        if last is None or gate_map is None:
            return
        entry = next_entry(track, gate_map, self.mission.passes)
        if entry is not None:
            gate = track.entry_at(entry, gate_map.poses)
            before, after = gate.to_gate(last.position), gate.to_gate(state.position)
            if before[0] < 0 <= after[0] and norm(after) < _NEAR:
                offset = before + (after - before) * before[0] / (before[0] - after[0])
                self.crossings.append(Crossing(time, track.frame_of[entry], offset[1:]))

    def add_gate_map(self, time: float, gate_map: GateMap) -> None:
        """Takes the replayed map."""
        self.replayed.add_gate_map(time, gate_map)
        state = self._last_state
        truth = self.truth.at(state.stamp) if state else None
        if self._world is not None and state and truth:
            drift = Anchor.between(_pose(truth), _pose(state))
            self.real_gates.add(time, self.replayed.offsets(drift.points(self._world)))

    def add_sighting(self, time: float, sighting: Sighting) -> None:
        """Counts a measurement's verdict, and samples it for the plot."""
        self.verdicts[sighting.frame, sighting.verdict] += 1
        frame = -1 if sighting.frame is None else sighting.frame
        self.sightings.add(time, (frame, VERDICTS.index(sighting.verdict)))
        if sighting.pose is not None:
            offsets = sighting.pose[:3] - self._coarse
            self.height_errors.add(time, offsets[np.hypot(*offsets.T[:2]).argmin(), 2])


def _pose(state: State) -> Array:
    return np.append(state.position, yaw_of(state.orientation))
