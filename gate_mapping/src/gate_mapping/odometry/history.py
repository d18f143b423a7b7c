"""Runs the filter a little behind the present, and runs it again for an image that comes late."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from gate_mapping.camera_errors import (
    TIME_OFFSET,
)
from gate_mapping.odometry import motion
from gate_mapping.odometry.filter import FORCE_BIAS, GYRO_BIAS, POSITION, VELOCITY, ErrorStateFilter
from gate_mapping.odometry.landmarks import MAX_GATES, Landmarks
from gate_mapping.odometry.trust import Outcome, Trust
from racing_common.geometry import Array
from racing_common.inertial.preintegration import Preintegrator
from racing_common.mission import Mission
from racing_common.signals import GateMeasurement, State

MAX_LATENESS = 0.6  # s by which an image may be older than the newest one fused

_MIN_STEP = 0.002  # s; over less, the corner model extrapolates instead
_LIFT_OFF = 0.25  # m above the height of rest
_BIAS_STEPS = 0.004, 0.1  # rad/s and m/s², sigmas: vibration shifts the biases as the motors start
_TOUCHDOWN_SPEED = 0.5  # m/s, the sigma of what the IMU misses of an impact


@dataclass(frozen=True, eq=False)
class Step:
    """What is known at one stamp of the IMU's clock, besides the IMU."""

    stamp: float
    is_resting: bool
    image_stamp: float = -math.inf
    gates: tuple[GateMeasurement, ...] = ()
    velocity_body: Array | None = None  # m/s, by external odometry


@dataclass(frozen=True, eq=False)
class Estimate:
    """All that a step changes."""

    belief: ErrorStateFilter
    landmarks: Landmarks
    trust: Trust
    outcomes: list[Outcome] = field(default_factory=list)  # of the last step's detections

    def copy(self) -> Estimate:
        """An independent copy, for the next step."""
        return Estimate(self.belief.copy(), self.landmarks.copy(), self.trust.copy())


class FilterHistory:
    """The recent steps in order of time, each with the estimate before it."""

    def __init__(self, mission: Mission, imu: Preintegrator, start: State) -> None:
        count = sum(frame.is_detectable for frame in mission.track.frames)
        belief = ErrorStateFilter(start, mission.vehicle, min(count, MAX_GATES))
        # A reserve may be started in the air.
        belief.ground = min(belief.ground, mission.track.start_position[2] + _LIFT_OFF)
        self.estimate = Estimate(belief, Landmarks(mission, belief), Trust(mission))
        self._imu = imu
        self._past: list[tuple[Step, Estimate]] = []

    def exposure(self, image_stamp: float) -> float:
        """When an image was taken, on the IMU's clock."""
        return image_stamp + TIME_OFFSET.of(self.estimate.belief.mean)

    def add(self, step: Step) -> list[Outcome]:
        """Takes a step that the IMU covers. Returns what became of its detections.

        A step from before all those that are kept is dropped.
        """
        index = len(self._past)
        while index and self._past[index - 1][0].stamp > step.stamp:
            index -= 1
        later = self._past[index:]
        before = later[0][1] if later else self.estimate
        if step.stamp < before.belief.stamp - _MIN_STEP or before.belief.stamp < self._imu.oldest:
            return []
        self.estimate, self._past = before, self._past[:index]
        self._take(step)
        outcomes = self.estimate.outcomes
        for repeated, _ in later:
            self._take(repeated)
        while self._past[0][0].stamp < self.estimate.belief.stamp - MAX_LATENESS:
            del self._past[0]
        return outcomes

    def _take(self, step: Step) -> None:
        self._past.append((step, self.estimate))
        self.estimate = estimate = self.estimate.copy()
        belief = estimate.belief
        if step.stamp - belief.stamp > _MIN_STEP:
            self._predict(belief, step)
        if step.velocity_body is not None:
            motion.fuse_velocity(belief, step.velocity_body)
        estimate.landmarks.follow(belief)
        if step.gates and len(belief.gates) and step.image_stamp > belief.image_stamp:
            belief.expose(step.image_stamp, self._imu)
            estimate.outcomes.extend(
                estimate.trust.fuse(belief, estimate.landmarks, step.gates, step.is_resting)
            )

    def _predict(self, belief: ErrorStateFilter, step: Step) -> None:
        """On the ground the wind moves nothing, so drag is a measurement only after lift-off."""
        increment, before = self._imu.between(belief.stamp, step.stamp), belief.state
        if step.is_resting and belief.ground == -math.inf:
            belief.loosen(VELOCITY, _TOUCHDOWN_SPEED**2)
        if belief.is_resting and not step.is_resting:
            belief.loosen(GYRO_BIAS, _BIAS_STEPS[0] ** 2)
            belief.loosen(FORCE_BIAS, _BIAS_STEPS[1] ** 2)
        belief.is_resting = step.is_resting
        belief.predict(step.stamp, increment)
        if step.is_resting:
            motion.fuse_rest(belief, increment)
            belief.ground = float(POSITION.of(belief.mean)[2])
        elif before.position[2] > belief.ground + _LIFT_OFF:
            motion.fuse_drag(belief, increment, before)
            belief.ground = -math.inf
