"""Fuses gate measurements, the coarse map and drifting odometry."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from gate_mapping.association import NONE
from gate_mapping.calibration import PRIOR_SIGMAS, Calibration, starting_values
from gate_mapping.ekf import TIME_OFFSET, GateFilters
from gate_mapping.identity import Identities
from gate_mapping.landmarks import Landmarks
from gate_mapping.sighting import Sighting, Verdict
from gate_mapping.traversal import Traversal
from gate_mapping.view import View
from racing_common.anchor import frame_poses
from racing_common.geometry import Array, norm
from racing_common.history import StateHistory, has_restarted
from racing_common.mission import Mission
from racing_common.settings import Assignment
from racing_common.signals import ControllerStatus, GateMap, GateMeasurements, State
from racing_common.track import Gate

__all__ = ["Mapper", "Sighting", "Verdict"]

_MAX_MAP_AGE = 0.1  # s
_MAX_WAITING = 30  # images held while their odometry is on its way
_MAX_DETECTIONS = 12  # of one image, nearest first
_IMAGE_RATE = 30.0  # Hz, for which the rates of evidence are given
_MAX_IMAGES = 1.5  # that one image of a slower camera counts as
_SPACING = 0.6  # of a gate's width, or of the least distance on the map, between two gates


class Mapper:
    """The gate map of one flight. It starts afresh if time runs backwards."""

    def __init__(self, mission: Mission) -> None:
        self._track, self._settings = mission.track, mission.settings.mapping
        self._vehicle, self._passes = mission.vehicle, mission.passes
        self._lens = mission.vehicle.camera.lens
        self._flight = 0
        frames = self._track.frames
        self._sizes = list(dict.fromkeys(frame.size for frame in frames))
        self._kinds = np.array([self._sizes.index(frame.size) for frame in frames])
        points = frame_poses(self._track)[:, :3]
        gaps = np.linalg.norm(points[:, None] - points, axis=2)
        self._spacing = _SPACING * gaps[gaps > 0].min(initial=np.min(self._sizes))
        self.reset()

    def reset(self) -> None:
        """Goes back to the coarse map, the vehicle file's calibration and the first gate."""
        settings, widths = self._settings, np.max(self._sizes, axis=1)
        shared = starting_values(self._vehicle)
        self._filters = GateFilters(shared, PRIOR_SIGMAS, settings.share_drift)
        self._landmarks = Landmarks(self._filters, settings, widths, self._spacing)
        self._identities = Identities(self._track, settings, self._landmarks, self._kinds)
        if settings.assignment is Assignment.NEXT_GATE:
            self._identities.trust_the_map()
        self._poses = self._identities.estimates()[0]
        self._last_seen = np.full(len(self._kinds), -math.inf)
        self._history = StateHistory()
        self._traversal = Traversal()
        self._waiting: deque[GateMeasurements] = deque(maxlen=_MAX_WAITING)
        self._predicted_for: State | None = None
        self._image_stamp = -math.inf

    @property
    def calibration(self) -> Calibration:
        """What the flight has shown so far of the camera's mount and clock, and of the scales."""
        return Calibration.from_filters(self._filters, self._vehicle.camera.mount)

    def add_odometry(self, state: State) -> bool:
        """Takes the next odometry; true if a new `estimate` is due without waiting for an image."""
        if not state.is_finite():
            return False
        latest = self._history.latest
        if latest is not None and has_restarted(latest.stamp, state.stamp):
            self.reset()
        elif latest is not None and state.stamp <= latest.stamp:
            return False
        self._history.add(state)
        last = self._predicted_for
        is_due = last is None or state.stamp - last.stamp > _MAX_MAP_AGE
        has_passed = self._traversal.advance(self._next_gate(), state.position)
        return has_passed or is_due

    def add_status(self, status: ControllerStatus) -> None:
        """Starts afresh at each take-off."""
        if status.flight != self._flight:
            self._flight = status.flight
            self.reset()

    def add_measurements(self, measurements: GateMeasurements) -> list[Sighting]:
        """Takes an image's gates. One that is ahead of the odometry waits for the next call."""
        self._waiting.append(measurements)
        latest = self._history.latest
        sightings: list[Sighting] = []
        if latest is not None:
            horizon = latest.stamp - min(self._filters.shared[TIME_OFFSET], 0.0)
            ready = [image for image in self._waiting if image.stamp <= horizon]
            for image in ready:
                self._waiting.remove(image)
                sightings += self._fuse_image(image)
        return sightings

    def estimate(self) -> GateMap | None:
        """The map now, or None before the first odometry."""
        latest = self._history.latest
        if latest is None:
            return None
        self._predict(latest)
        self._poses, covariances = self._identities.estimates()
        return GateMap(
            latest.stamp,
            self._poses.copy(),
            covariances,
            self._last_seen.copy(),
            self._identities.start_pose,
            self._traversal.passed,
            self._image_stamp,
        )

    def _next_gate(self) -> Gate | None:
        passed = self._traversal.passed
        if passed == self._passes:
            return None
        return self._track.entry_at(passed % len(self._track.gates), self._poses)

    def _predict(self, state: State) -> None:
        last, self._predicted_for = self._predicted_for, state
        if last is not None and last is not state:
            distance = norm(state.position - last.position)
            self._landmarks.predict(state.stamp - last.stamp, distance, state.position)

    def _view(self, stamp: float) -> View | None:
        latest, shared = self._history.latest, self._filters.shared
        assert latest is not None
        exposure = min(stamp + shared[TIME_OFFSET], latest.stamp)
        state = self._history.at(exposure) or self._history.at(stamp)
        if state is None:
            return None
        self._predict(latest)
        flown = norm(latest.position - state.position)
        return View(stamp, state, shared, self._vehicle.camera.mount, self._lens, flown)

    def _fuse_image(self, image: GateMeasurements) -> list[Sighting]:
        view = self._view(image.stamp)
        if view is None or image.stamp <= self._image_stamp:
            verdict = Verdict.NO_ODOMETRY if view is None else Verdict.DUPLICATE
            return [Sighting(image.stamp, verdict) for _ in image.gates]
        images = min((image.stamp - self._image_stamp) * _IMAGE_RATE, _MAX_IMAGES)
        self._image_stamp = image.stamp
        valid = sorted((gate for gate in image.gates if gate.is_valid()), key=lambda g: g.mean[0])
        sightings = [Sighting(image.stamp, Verdict.INVALID)] * (len(image.gates) - len(valid))
        sightings += [Sighting(image.stamp, Verdict.TOO_FAR)] * len(valid[_MAX_DETECTIONS:])
        poses, noises = view.observe(
            valid[:_MAX_DETECTIONS], self._sizes, self._track.gate_size, self._settings
        )
        if self._settings.assignment is Assignment.NEXT_GATE:
            return sightings + self._fuse_next_gate(view, poses, noises)
        return sightings + self._fuse_all(view, poses, noises, images)

    def _fuse_all(self, view: View, poses: Array, noises: Array, images: float) -> list[Sighting]:
        landmarks, identities = self._landmarks, self._identities
        kinds, nearest = self._nearest_gates(poses)
        slots, verdicts = landmarks.add_image(view, poses, noises, kinds, images)
        before = identities.slots.copy()
        identities.update(view, images)
        sightings = []
        for each, (slot, verdict) in enumerate(zip(slots.tolist(), verdicts)):
            frame, pose = int(nearest[each]), poses[kinds[each], each]
            if verdict is Verdict.USED and slot not in identities.slots:
                verdict = Verdict.NO_GATE
            elif verdict is Verdict.USED:
                frame = int(np.argmax(identities.slots == slot))
                pose, self._last_seen[frame] = poses[self._kinds[frame], each], view.stamp
                verdict = Verdict.USED if before[frame] in (slot, NONE) else Verdict.MOVED
            sightings.append(Sighting(view.stamp, verdict, frame, pose))
        landmarks.prune(view.stamp, identities.slots[identities.slots != NONE])
        return sightings

    def _fuse_next_gate(self, view: View, poses: Array, noises: Array) -> list[Sighting]:
        """The paper's rule: a measurement goes to the nearest gate, and only if that is next."""
        upcoming = self._track.frame_of[self._traversal.passed % len(self._track.gates)]
        sightings = []
        for each, (kind, frame) in enumerate(zip(*self._nearest_gates(poses))):
            pose, noise = poses[kind, each], noises[kind, each]
            if norm(pose[:3] - view.position) > self._settings.max_range:
                verdict = Verdict.TOO_FAR
            elif frame != upcoming:
                verdict = Verdict.NOT_NEXT
            elif self._last_seen[frame] == view.stamp:
                verdict = Verdict.DUPLICATE
            else:
                verdict, self._last_seen[frame] = Verdict.USED, view.stamp
                self._landmarks.fuse(view, self._identities.slots[[frame]], pose[None], noise[None])
            sightings.append(Sighting(view.stamp, verdict, int(frame), pose))
        return sightings

    def _nearest_gates(self, poses: Array) -> tuple[Array, Array]:
        """For each detection, the kind and the number of the gate whose estimate is nearest."""
        gaps = np.square(poses[self._kinds, :, :3] - self._poses[:, None, :3]).sum(axis=2)
        nearest = gaps.argmin(axis=0)
        return self._kinds[nearest], nearest
