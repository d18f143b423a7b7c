"""Fuses gate measurements, the coarse map and drifting odometry."""

from __future__ import annotations

import math
from typing import Sequence

import numpy as np

from gate_mapping.association import NONE
from gate_mapping.calibration import PRIOR_SIGMAS, Calibration
from gate_mapping.identity import Identities
from gate_mapping.sighting import Sighting, Verdict
from gate_mapping.tracker import SPACING, Tracker, usable_gates
from gate_mapping.traversal import Traversal
from gate_mapping.view import Detections, View
from racing_common.anchor import frame_poses
from racing_common.gate import Shape
from racing_common.gate_pose import NO_HEADING
from racing_common.geometry import Array, norm
from racing_common.history import has_restarted
from racing_common.mission import Mission
from racing_common.settings import Assignment
from racing_common.signals import (
    ControllerStatus,
    GateMap,
    GateMeasurement,
    GateMeasurements,
    State,
)
from racing_common.track import Gate

__all__ = ["Mapper", "Sighting", "Verdict"]

_SPARE_LANDMARKS = 30  # besides the track's gates
_LASTING = 5.0  # the evidence that such a landmark needs to be remembered out of view


class Mapper:
    """The gate map of one flight. It resets if time runs backwards.

    A `Tracker` estimates anonymous landmarks and the calibration, `Identities` assigns the
    landmarks to the track's gates, and a `Traversal` counts the passes.
    """

    def __init__(self, mission: Mission) -> None:
        self._track, self._settings = mission.track, mission.settings.mapping
        self._vehicle, self._passes = mission.vehicle, mission.passes
        self._flight = 0
        frames = self._track.frames
        usual = self._track.gate_size, Shape.RECTANGLE
        looks = [usual if each.is_flag else (each.size, each.shape) for each in frames]
        distinct = list(dict.fromkeys([usual, *looks]))
        self._sizes = [size for size, _ in distinct]
        self._kinds = np.array([distinct.index(look) for look in looks])
        points = frame_poses(self._track)[[not each.is_flag for each in frames], :3]
        gaps = np.linalg.norm(points[:, None] - points, axis=2)
        self._spacing = SPACING * gaps[gaps > 0].min(initial=np.min(self._sizes))
        self.reset()

    def reset(self) -> None:
        """Goes back to the coarse map, the vehicle file's calibration and the first gate."""
        settings = self._settings
        self._tracker = Tracker(self._vehicle, settings, self._sizes, self._spacing, PRIOR_SIGMAS)
        self._identities = Identities(self._track, settings, self._tracker.landmarks, self._kinds)
        if settings.assignment is Assignment.NEXT_GATE:
            self._identities.trust_the_map()
        self._poses = self._identities.estimates()[0]
        self._last_seen = np.full(len(self._kinds), -math.inf)
        self._traversal = Traversal()

    @property
    def calibration(self) -> Calibration:
        """What the flight has shown so far of the camera's mount and clock, and of the scales."""
        return self._tracker.calibration

    def add_odometry(self, state: State) -> bool:
        """Takes the next odometry; true if a new `estimate` is due without waiting for an image."""
        if not state.is_finite():
            return False
        latest = self._tracker.history.latest
        if latest is not None and has_restarted(latest.stamp, state.stamp):
            self.reset()
        elif latest is not None and state.stamp <= latest.stamp:
            return False
        self._tracker.history.add(state)
        has_passed = self._traversal.advance(self._next_gate(), state.position)
        return has_passed or self._tracker.is_prediction_due

    def add_status(self, status: ControllerStatus) -> None:
        """Resets at each take-off."""
        if status.flight != self._flight:
            self._flight = status.flight
            self.reset()

    def add_measurements(self, measurements: GateMeasurements) -> list[Sighting]:
        """Takes an image's gates. One that is ahead of the odometry waits for the next call."""
        self._tracker.queue(measurements)
        return [each for image in self._tracker.take_ready() for each in self._fuse_image(image)]

    def estimate(self) -> GateMap | None:
        """The map now, or None before the first odometry."""
        latest = self._tracker.history.latest
        if latest is None:
            return None
        self._tracker.predict()
        self._poses, covariances = self._identities.estimates()
        return GateMap(
            latest.stamp,
            self._poses.copy(),
            covariances,
            self._last_seen.copy(),
            self._identities.start_pose,
            self._traversal.passed,
            self._tracker.image_stamp,
        )

    def _next_gate(self) -> Gate | None:
        passed = self._traversal.passed
        if passed == self._passes:
            return None
        return self._track.entry_at(passed % len(self._track.gates), self._poses)

    def _fuse_image(self, image: GateMeasurements) -> list[Sighting]:
        is_repeated = image.stamp <= self._tracker.image_stamp
        view = None if is_repeated else self._tracker.view(image.stamp)
        if view is None:
            verdict = Verdict.DUPLICATE if is_repeated else Verdict.NO_ODOMETRY
            return [Sighting(image.stamp, verdict) for _ in image.gates]
        gates, rejected = usable_gates(image)
        candidates = self._tracker.observe(view, gates)
        nearest = self._nearest_gates(candidates, gates)
        for each, index in enumerate(nearest.tolist()):
            if gates[each].variance[3] >= NO_HEADING:
                candidates.poses[:, each, 3] = self._poses[index, 3]
                candidates.noises[:, each, 3, 3] = NO_HEADING
            elif not self._track.frames[index].is_upright:  # as the detector has taken it to be
                frame = self._track.frames[index].moved_to(
                    self._poses[index, :3], self._poses[index, 3]
                )
                heading = view.heading(gates[each], frame)
                candidates.poses[:, each, 3], candidates.noises[:, each, 3, 3] = heading
        is_paper = self._settings.assignment is Assignment.NEXT_GATE
        sightings = (self._fuse_next_gate if is_paper else self._fuse_all)(
            view, candidates, nearest
        )
        return sightings + [Sighting(image.stamp, verdict) for verdict in rejected]

    def _fuse_all(self, view: View, candidates: Detections, nearest: Array) -> list[Sighting]:
        landmarks, identities = self._tracker.landmarks, self._identities
        pitches = identities.structures.pitches[nearest]
        slots, verdicts = landmarks.add_image(view, candidates, self._kinds[nearest], pitches)
        before = identities.slots.tolist()
        identities.update(view)
        held, sightings = identities.slots.tolist(), []
        for each, (slot, verdict, frame) in enumerate(zip(slots, verdicts, nearest.tolist())):
            if verdict is Verdict.USED and slot not in held:
                verdict = Verdict.NO_GATE
            elif verdict is Verdict.USED:
                frame = held.index(slot)
                self._last_seen[frame] = view.stamp
                verdict = Verdict.USED if before[frame] in (slot, NONE) else Verdict.MOVED
            pose = candidates.poses[self._kinds[frame], each]
            sightings.append(Sighting(view.stamp, verdict, frame, pose))
        keep = identities.slots[identities.slots != NONE]
        landmarks.prune(view.stamp, keep, _SPARE_LANDMARKS, _LASTING)
        return sightings

    def _fuse_next_gate(self, view: View, candidates: Detections, nearest: Array) -> list[Sighting]:
        """The paper's rule: a measurement goes to the nearest gate, and only if that is next.

        It must also lie near that gate's place on the map. A network with one output answers with
        a blend when it sees two gates, and a run of those would draw the estimate to the other.
        """
        places = self._identities.places()[0]
        upcoming = self._track.frame_of[self._traversal.passed % len(self._track.gates)]
        sightings = []
        for each, frame in enumerate(nearest.tolist()):
            seen = candidates.select(self._kinds[[frame]], np.array([each]))
            if norm(seen.poses[0, :3] - view.position) > self._settings.max_range:
                verdict = Verdict.TOO_FAR
            elif frame != upcoming or self._identities.slots[frame] == NONE:
                verdict = Verdict.NOT_NEXT
            elif norm(seen.poses[0, :3] - places[frame, :3]) > self._settings.max_move:
                verdict = Verdict.NO_GATE
            elif self._last_seen[frame] == view.stamp:
                verdict = Verdict.DUPLICATE
            else:
                verdict, self._last_seen[frame] = Verdict.USED, view.stamp
                slots = self._identities.slots[[frame]]
                jacobians = view.jacobians(seen.poses[:, :3])
                self._tracker.landmarks.fuse(view.stamp, slots, seen, jacobians)
            sightings.append(Sighting(view.stamp, verdict, frame, seen.poses[0]))
        return sightings

    def _nearest_gates(self, candidates: Detections, gates: Sequence[GateMeasurement]) -> Array:
        """For each detection, the gate of its shape whose estimate is nearest."""
        offsets = candidates.poses[self._kinds, :, :3] - self._poses[:, None, :3]
        squares = np.square(offsets).sum(axis=2)
        structures = self._identities.structures
        is_hoop = np.array([gate.variance[3] >= NO_HEADING for gate in gates], bool)
        is_hoop &= structures.is_round.any()
        fits = np.where(is_hoop, structures.is_round[:, None], structures.is_detectable[:, None])
        squares[~fits] = math.inf
        nearest: Array = squares.argmin(axis=0)
        return nearest
