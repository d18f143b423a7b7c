"""Pairs images with odometry, for the map of a race and the survey of a demonstration alike."""

from __future__ import annotations

import math
from collections import deque
from typing import Sequence

import numpy as np

from gate_mapping.calibration import Calibration, starting_values
from gate_mapping.camera_errors import (
    TIME_OFFSET,
)
from gate_mapping.ekf import SHARED, GateFilters
from gate_mapping.landmarks import Landmarks
from gate_mapping.sighting import Verdict
from gate_mapping.view import Detections, View
from racing_common.geometry import Array, norm
from racing_common.history import StateHistory
from racing_common.settings import MappingSettings
from racing_common.signals import GateMeasurement, GateMeasurements, State
from racing_common.vehicle import Vehicle

_MAX_DETECTIONS = 12  # that are used of one image, nearest first
SPACING = 0.6  # of a gate's size, or of the least distance on the map: gates are never closer
_RANGES = (0.01, 1000.0)  # m, outside which a measurement is not valid
_MAX_WAITING = 30  # images held while their odometry is on its way
_MAX_STEP = 0.1  # s that one prediction should cover
_IMAGE_RATE = 30.0  # Hz, at which an image has a weight of 1
_MAX_WEIGHT = 1.5  # of an image from a slower camera

# Overlapping frames give false gates that persist, but with a large sigma for their range.
_VAGUE_SHARES = np.array([2.0, 4.8])  # of the usual sigma, where vagueness starts and is complete
_USUAL_SIGMA = 0.025  # of the range; a detector that is always vaguer raises it
_USUAL_STEPS = (0.015, -0.035)  # of its logarithm, so that it follows the 30th percentile


def usable_gates(image: GateMeasurements) -> tuple[list[GateMeasurement], list[Verdict]]:
    """The measurements to use, nearest first, and a verdict on each of the others."""
    valid = [
        gate for gate in image.gates if gate.is_valid() and _RANGES[0] < gate.mean[0] < _RANGES[1]
    ]
    verdicts = [Verdict.TOO_FAR] * len(valid[_MAX_DETECTIONS:])
    verdicts += [Verdict.INVALID] * (len(image.gates) - len(valid))
    return sorted(valid, key=lambda gate: gate.mean[0])[:_MAX_DETECTIONS], verdicts


class Tracker:
    """The landmarks, the odometry's recent past, and the images that are waiting for it."""

    def __init__(
        self,
        vehicle: Vehicle,
        settings: MappingSettings,
        sizes: Sequence[tuple[float, float]],
        spacing: float,
        prior_sigmas: Array,
    ) -> None:
        """Gates have one of the ``sizes``, of which the detector assumes the first."""
        self.filters = GateFilters(starting_values(vehicle), prior_sigmas, settings.share_drift)
        self.landmarks = Landmarks(self.filters, settings, np.max(sizes, axis=1), spacing)
        self.history = StateHistory()
        self.image_stamp = -math.inf  # of the newest image that was viewed
        self._mount, self._lens = vehicle.camera.mount, vehicle.camera.lens
        self._vehicle, self._settings, self._sizes = vehicle, settings, sizes
        self._waiting: deque[GateMeasurements] = deque(maxlen=_MAX_WAITING)
        self._predicted_for: State | None = None
        self._usual_sigma = _USUAL_SIGMA

    @property
    def calibration(self) -> Calibration:
        """The shared states, as they stand."""
        covariance = self.filters.covariance_of(np.arange(SHARED))
        return Calibration.from_states(self.filters.shared, covariance, self._vehicle)

    @property
    def is_prediction_due(self) -> bool:
        """Whether the odometry has run well ahead of the filter."""
        last, latest = self._predicted_for, self.history.latest
        return last is None or latest is None or latest.stamp - last.stamp > _MAX_STEP

    def predict(self) -> None:
        """Brings the filter up to the latest odometry."""
        last, latest = self._predicted_for, self.history.latest
        self._predicted_for = latest
        if last is not None and latest is not None and last is not latest:
            duration, distance = latest.stamp - last.stamp, norm(latest.position - last.position)
            is_gate = self.landmarks.records["serial"] > 0
            self.landmarks.fusion.predict(duration, distance, latest.position, is_gate)

    def queue(self, image: GateMeasurements) -> None:
        """Holds an image until `take_ready` finds that the odometry has reached it."""
        self._waiting.append(image)

    def take_ready(self) -> list[GateMeasurements]:
        """The images that the odometry has reached, oldest first."""
        latest = self.history.latest
        if latest is None or not self._waiting:
            return []
        horizon = latest.stamp - min(TIME_OFFSET.of(self.filters.shared), 0.0)
        ready = [image for image in self._waiting if image.stamp <= horizon]
        for image in ready:
            self._waiting.remove(image)
        return sorted(ready, key=lambda image: image.stamp)

    def view(self, stamp: float) -> View | None:
        """The camera for the next image, or None if there is no odometry for its stamp."""
        latest, shared = self.history.latest, self.filters.shared
        if latest is None:
            return None
        exposure = min(stamp + TIME_OFFSET.of(shared), latest.stamp)
        state = self.history.at(exposure) or self.history.at(stamp)
        if state is None:
            return None
        self.predict()
        weight = min((stamp - self.image_stamp) * _IMAGE_RATE, _MAX_WEIGHT)
        self.image_stamp, flown = stamp, norm(latest.position - state.position)
        return View(stamp, state, shared, self._mount, self._lens, flown, weight)

    def observe(self, view: View, gates: Sequence[GateMeasurement]) -> Detections:
        """Valid measurements as detections (sizes, m), if the gates had each of the sizes."""
        poses, noises = view.observe(gates, self._sizes, self._settings)
        shares = np.array([math.sqrt(gate.variance[0]) / gate.mean[0] for gate in gates])
        if len(shares):
            step = _USUAL_STEPS[int(shares.min() < self._usual_sigma)] * view.weight
            self._usual_sigma = max(self._usual_sigma * math.exp(step), _USUAL_SIGMA)
        return Detections(
            poses, noises, np.interp(shares / self._usual_sigma, _VAGUE_SHARES, (0, 1))
        )
