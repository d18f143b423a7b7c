"""Maps the gates that a demonstration saw, and finds the moments when it passed through them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from gate_mapping import ekf
from gate_mapping.calibration import PRIOR_SIGMAS
from gate_mapping.camera_errors import GATE_SCALE
from gate_mapping.landmarks import CONFIRMED
from gate_mapping.sighting import Verdict
from gate_mapping.tracker import SPACING, Tracker, usable_gates
from racing_common.anchor import Anchor
from racing_common.geometry import Array, norm, wrap_angle, yaw_of
from racing_common.settings import MappingSettings
from racing_common.signals import GateMeasurements, State
from racing_common.track import Gate
from racing_common.vehicle import Vehicle

_GATE_SCALE_SIGMA = 0.1  # the size that a user gives may be a guess
_SPARE_LANDMARKS = 100  # besides those that the vehicle has come close to
_PATH_STEP = 0.1  # m between the points that are kept
_PASS_SLACK = 0.3  # m outside the estimated opening that still count as inside
_PASS_DEPTH = 0.4  # m to either side of the plane that a pass must cover, so hovering isn't one
_VISIT_MARGIN = 2.0  # m beyond a gate's diagonal, within which the path is searched for a pass
_MARK_SIGMA = 0.3  # m, of a gate that the user marked


@dataclass(frozen=True, eq=False)
class Pass:
    """One passage through a gate, with the gate in the survey's frame."""

    index: int  # into the path
    gate: Gate
    sigma: float  # m, of the gate's position relative to the start
    sightings: int = 0  # none if the user marked it
    landmark: int = 0  # its serial number, or 0 if the user marked it
    seen_with: frozenset[int] = frozenset()  # landmarks that shared an image with it


@dataclass(eq=False)
class _Notes:
    """What the survey remembers of one landmark."""

    sightings: int = 1
    seen_with: set[int] = field(default_factory=set)
    poses: dict[int, Array] = field(default_factory=dict)  # by path index, while it was near
    is_visited: bool = False


class Survey:
    """The gate filters with no map. Its frame is the odometry's at the start, without the drift."""

    def __init__(
        self, vehicle: Vehicle, settings: MappingSettings, size: tuple[float, float]
    ) -> None:
        self.path: list[Array] = []
        self.start = np.zeros(4)  # (x, y, z, yaw)
        sigmas = PRIOR_SIGMAS.copy()
        sigmas[GATE_SCALE.at], sigmas[ekf.ODOMETRY_SCALE.at] = _GATE_SCALE_SIGMA, 0.0
        self._tracker = Tracker(vehicle, settings, [size], SPACING * min(size), sigmas)
        self._size, self._scale = size, vehicle.odometry_scale
        self._reach = math.hypot(*size) + _VISIT_MARGIN
        self._start_slot = 0
        self._notes: dict[int, _Notes] = {}  # by serial number

    @property
    def latest(self) -> State | None:
        """The newest odometry."""
        return self._tracker.history.latest

    def add_odometry(self, state: State) -> None:
        """Takes the next odometry, and the images that were waiting for it."""
        tracker = self._tracker
        if not state.is_finite() or (self.latest and state.stamp <= self.latest.stamp):
            return
        tracker.history.add(state)
        if not self.path:
            self.start = np.append(state.position, yaw_of(state.orientation))
            self._start_slot = tracker.filters.add(self.start, np.zeros((4, 4)))
            self.path.append(state.position)
        if tracker.is_prediction_due:
            tracker.predict()
        for image in tracker.take_ready():
            self._fuse(image)
        position = self._surveyed(np.append(state.position, 0.0)[None])[0, :3]
        if norm(position - self.path[-1]) > _PATH_STEP:
            self.path.append(position)
            self._note_neighbours(state.position)

    def add_measurements(self, measurements: GateMeasurements) -> None:
        """Takes an image's gates."""
        self._tracker.queue(measurements)

    def mark(self, position: Array, yaw: float) -> Pass:
        """A pass, now, through a gate at this pose of the odometry frame."""
        pose = np.append(position, yaw)
        sigma = math.hypot(self._sigma(pose, None), _MARK_SIGMA)
        return Pass(len(self.path) - 1, self._gate(self._surveyed(pose[None])[0]), sigma)

    def passes(self) -> tuple[list[Pass], list[tuple[Array, int]]]:
        """The passes in order; and the position and sightings of each gate that was not flown."""
        path, records = np.reshape(self.path, (-1, 3)), self._tracker.landmarks.records
        found, unflown = [], []
        for slot in np.flatnonzero(records["serial"]).tolist():
            serial, pose = int(records["serial"][slot]), self._tracker.filters.poses[slot]
            notes = self._notes[serial]
            if not notes.is_visited and records["evidence"][slot] <= CONFIRMED:
                continue
            surveyed, sigma = self._surveyed(pose[None])[0], self._sigma(pose, slot)
            crossings = self._crossings(path, surveyed, notes)
            for index, yaw in crossings:
                gate = Gate(surveyed[:3], yaw, self._size)
                others = frozenset(notes.seen_with)
                found.append(Pass(index, gate, sigma, notes.sightings, serial, others))
            if not crossings:
                unflown.append((surveyed[:3], notes.sightings))
        # Errors can split one gate into two landmarks; the one that was seen more is kept.
        arcs = arc_lengths(path)
        kept: list[Pass] = []
        for each in sorted(found, key=lambda each: -each.sightings):
            if all(abs(arcs[each.index] - arcs[other.index]) > min(self._size) for other in kept):
                kept.append(each)
        return sorted(kept, key=lambda each: each.index), unflown

    def _fuse(self, image: GateMeasurements) -> None:
        tracker, landmarks = self._tracker, self._tracker.landmarks
        view = tracker.view(image.stamp) if image.stamp > tracker.image_stamp else None
        if view is None:
            return
        seen = tracker.observe(view, usable_gates(image)[0])
        slots, verdicts = landmarks.add_image(view, seen, np.zeros(len(seen.vagueness), int))
        serials = landmarks.records["serial"].tolist()
        used = {serials[slot] for slot, each in zip(slots, verdicts) if each is Verdict.USED}
        self._notes = {each: self._notes.get(each) or _Notes() for each in serials if each}
        for serial in used:
            self._notes[serial].sightings += 1
            self._notes[serial].seen_with |= used - {serial}
        visited = [
            slot for slot, each in enumerate(serials) if each and self._notes[each].is_visited
        ]
        landmarks.prune(view.stamp, np.array(visited, int), _SPARE_LANDMARKS, CONFIRMED)

    def _note_neighbours(self, position: Array) -> None:
        """A pass is judged by where its gate stood then, as closing a loop shifts the whole map."""
        records, poses = self._tracker.landmarks.records, self._tracker.filters.poses
        distances = np.linalg.norm(poses[:, :3] - position, axis=1)
        is_real = (records["serial"] > 0) & (records["evidence"] > CONFIRMED)
        near = np.flatnonzero(is_real & (distances[: len(records)] < self._reach))
        for slot, pose in zip(near, self._surveyed(poses[near])):
            notes = self._notes[records["serial"][slot]]
            notes.poses[len(self.path) - 1] = pose
            notes.is_visited |= distances[slot] < max(self._size)

    def _crossings(self, path: Array, pose: Array, notes: _Notes) -> list[tuple[int, float]]:
        """The index and the direction of each pass through a landmark that now has this pose."""
        is_near = np.linalg.norm(path - pose[:3], axis=1) < self._reach
        near = np.union1d(np.flatnonzero(is_near), list(notes.poses)).astype(int)
        crossings = []
        for visit in np.split(near, np.flatnonzero(np.diff(near) > 1) + 1) if len(near) else []:
            gates = [self._gate(notes.poses.get(index, pose)) for index in visit.tolist()]
            local = np.array([gate.to_gate(point) for gate, point in zip(gates, path[visit])])
            clear = np.flatnonzero(np.abs(local[:, 0]) > _PASS_DEPTH)
            for before, after in zip(clear, clear[1:]):
                if local[before, 0] * local[after, 0] > 0:
                    continue
                crossing = before + np.abs(local[before : after + 1, 0]).argmin()
                if (np.abs(local[crossing, 1:]) < np.array(self._size) / 2 + _PASS_SLACK).all():
                    yaw = wrap_angle(pose[3] + math.pi * (local[after, 0] < 0))
                    crossings.append((int(visit[crossing]), yaw))
        return crossings

    def _surveyed(self, poses: Array) -> Array:
        """Poses (n, 4) of the odometry frame, in the survey's."""
        drifted_start = self._tracker.filters.poses[self._start_slot]
        moved = Anchor.between(drifted_start, self.start).poses(poses)
        moved[:, :3] = self.start[:3] + (moved[:, :3] - self.start[:3]) / self._scale
        return moved

    def _sigma(self, pose: Array, slot: int | None) -> float:
        """The larger horizontal sigma, relative to the start, of a landmark or of an exact pose."""
        filters, slots = (
            self._tracker.filters,
            [self._start_slot, *([] if slot is None else [slot])],
        )
        by_start = ekf.rigid_motion((pose - filters.poses[self._start_slot])[None, :3])[0]
        jacobian = np.hstack([-by_start, np.eye(4)])[:2, : 4 * len(slots)]
        covariance = filters.covariance_of(ekf.columns_of(np.array(slots))[ekf.SHARED :])
        return math.sqrt(max(np.linalg.eigvalsh(jacobian @ covariance @ jacobian.T)[-1], 0.0))

    def _gate(self, pose: Array) -> Gate:
        return Gate(pose[:3], float(pose[3]), self._size)


def arc_lengths(path: Array) -> Array:
    """How far along a path (n, 3) each of its points lies."""
    steps = np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1)
    return np.asarray(np.cumsum(steps))
