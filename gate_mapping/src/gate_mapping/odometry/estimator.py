"""The odometry stage: IMU samples and gate detections in, a smooth state out."""

from __future__ import annotations

import math
import statistics
from collections import deque
from dataclasses import dataclass

import numpy as np

from gate_mapping.odometry.corners import is_usable
from gate_mapping.odometry.filter import POSITION, ErrorStateFilter
from gate_mapping.odometry.history import MAX_LATENESS, Estimate, FilterHistory, Step
from gate_mapping.odometry.rest import RestDetector
from gate_mapping.odometry.smoothing import Smoother
from gate_mapping.odometry.trust import Outcome
from racing_common.geometry import UP, Array, norm, quaternion_from_euler
from racing_common.history import StateHistory, has_restarted
from racing_common.inertial.preintegration import Preintegrator
from racing_common.mission import Mission
from racing_common.signals import ControllerStatus, GateMeasurements, Imu, Phase, State

_LAG = 0.1  # s that the filter waits for an image before it moves on
_MAX_GAP = 0.5  # s between two IMU samples, after which it starts afresh
_MAX_WAITING = 10  # images held until the IMU has caught up with them
_TIMED_IMAGES = 15  # from which the camera's rate is taken
_MAX_OUTCOMES = 30  # that are kept until they are taken
_MAX_RATE, _MAX_FORCE = 100.0, 1000.0  # rad/s and m/s², beyond any IMU's range
_REST_PERIOD = 0.05  # s between two tests for rest
_AIRBORNE = 0.5  # m above the start, where a vehicle that seems still is hovering
_FRESH = 0.5  # s since a gate was seen, for that height to count
_BLIND = 3.5  # s without a gate, after which a landing takes no more images


@dataclass(frozen=True)
class _Effort:
    image_period: float  # s, the least between two images that are used
    step: float  # s between two steps of the filter without images
    max_gates: int  # of an image, the most precise first


_FLYING, _IN_RESERVE = _Effort(0.024, 0.05, 4), _Effort(0.12, 0.125, 1)


class GateOdometry:
    """Starts at rest at the track's start, and again there if the vehicle has been carried.

    While `in_reserve`, it works at a lower rate, learns from external odometry and gives no output.
    """

    def __init__(self, mission: Mission, in_reserve: bool = False) -> None:
        self.in_reserve = in_reserve
        self._mission = mission
        self._period = 1 / mission.settings.mpc.rate
        self._is_idle, self._is_landing, self._has_flown = True, False, False
        self._reset()

    def _reset(self) -> None:
        self.image_stamp = -math.inf  # of the newest image, with or without gates
        self._image_gaps: deque[float] = deque(maxlen=_TIMED_IMAGES)  # s
        self._outcomes: deque[Outcome] = deque(maxlen=_MAX_OUTCOMES)
        self._imu = Preintegrator()
        self._rest = RestDetector(self._imu)
        self._history: FilterHistory | None = None
        self._waiting: deque[GateMeasurements] = deque(maxlen=_MAX_WAITING)
        self._external = StateHistory()
        self._last_used = self._due = self._looked = -math.inf  # stamps
        self._stray = math.nan  # the last sample's stamp, if it was dropped as far off
        self._flown = 0.0  # m since the filter started
        self._shown: ErrorStateFilter | None = None  # the filter behind the last output
        self._smoother = Smoother()

    @property
    def estimate(self) -> Estimate | None:
        """The filter and its gates, a little behind the present; None before the first rest."""
        return self._history.estimate if self._history else None

    @property
    def now(self) -> float:
        """The stamp of the newest IMU sample."""
        return self._imu.newest

    @property
    def image_rate(self) -> float:
        """In Hz, by the median gap, so that a dropout does not count; infinite until known."""
        is_known = len(self._image_gaps) == _TIMED_IMAGES
        return 1 / statistics.median(self._image_gaps) if is_known else math.inf

    @property
    def imu_rate(self) -> float:
        """In Hz; infinite until known."""
        return 1 / self._imu.noise.period if self._imu.noise.period else math.inf

    @property
    def is_first_lap(self) -> bool:
        """Whether it has flown less than the track's length, and so still learns the map."""
        return self._flown < self._mission.track.length

    @property
    def unsettled(self) -> float:
        """See `Smoother.unsettled`."""
        return self._smoother.unsettled

    @property
    def is_resting(self) -> bool:
        """Whether the vehicle stands still with its motors off."""
        return self._is_idle and self._rest.is_resting

    @property
    def has_moved(self) -> bool:
        """Whether it has been moving for a while with its motors off, as when it is carried."""
        return self._rest.has_moved

    def add_status(self, status: ControllerStatus) -> None:
        """Learns whether the motors are off, and whether the vehicle is landing."""
        self._is_idle = status.phase is Phase.IDLE
        self._is_landing = status.phase in (Phase.LAND, Phase.FAILSAFE)
        self._has_flown |= not self._is_idle

    def add_external(self, state: State) -> None:
        """Takes finite external odometry. Only its velocity is used, but for the starting pose."""
        self._external.add(state)

    def add_imu(self, imu: Imu) -> State | None:
        """Takes a sample along the body's axes. Returns the state, at the controller's rate."""
        if not (_is_plausible(imu) and self._is_next(imu.stamp)):
            return None
        self._imu.add(imu)
        if imu.stamp - self._looked > _REST_PERIOD:
            self._looked = imu.stamp
            self._watch_ground()
        if self._history is None:
            return None
        self._advance(self._history)
        if self.in_reserve or imu.stamp < self._due - 0.1 * self._period:
            return None
        return self._output(self._history.estimate.belief)

    def add_measurements(self, measurements: GateMeasurements) -> None:
        """Takes an image's detections, in any order and up to `MAX_LATENESS` late."""
        stamp = measurements.stamp
        if not abs(stamp - self.now) < MAX_LATENESS:
            return
        if stamp > self.image_stamp:
            self._image_gaps.append(min(stamp - self.image_stamp, MAX_LATENESS))
            self.image_stamp = stamp
        is_due = abs(stamp - self._last_used) > self._effort.image_period
        if measurements.gates and is_due and not self._is_landing_blind():
            self._last_used = stamp
            self._waiting.append(measurements)
            if self._history is not None:
                self._advance(self._history)

    def take_outcomes(self) -> list[Outcome]:
        """What has become of detections since the last call."""
        outcomes = list(self._outcomes)
        self._outcomes.clear()
        return outcomes

    def state_at(self, stamp: float) -> State | None:
        """The best estimate at a recent stamp, without smoothing."""
        if self._history is None or not self._imu.oldest <= stamp <= self._imu.newest:
            return None
        return self._extrapolate(self._history.estimate.belief, stamp)

    @property
    def _effort(self) -> _Effort:
        return _IN_RESERVE if self.in_reserve else _FLYING

    def _is_landing_blind(self) -> bool:
        """After a long spell without gates, a correction of the position is large and unreliable,
        and would pull the vehicle aside. A landing needs only the velocity, which drag shows."""
        estimate = self.estimate
        if not self._is_landing or self.in_reserve or estimate is None:
            return False
        return bool(estimate.landmarks.last_seen.max() < self.now - _BLIND)

    def _is_next(self, stamp: float) -> bool:
        """One stray stamp is dropped. If the next follows it, time has jumped: it restarts."""
        newest, stray, self._stray = self._imu.newest, self._stray, math.nan
        if newest == -math.inf or not (has_restarted(newest, stamp) or stamp > newest + _MAX_GAP):
            return stamp > newest
        if 0 < stamp - stray < _MAX_GAP:
            self._reset()
            return True
        self._stray = stamp
        return False

    def _watch_ground(self) -> None:
        was_put_down = self._rest.update(self._is_idle, self._is_idle and not self._is_hovering())
        external = self._external.at(self.now - _LAG)
        if external is not None and external.stamp < self._imu.oldest:
            external = None
        if was_put_down or (self._history is None and external is not None):
            start = external or self._resting_state()
            self._history, self._shown = FilterHistory(self._mission, self._imu, start), None
            self._smoother, self._flown = Smoother(), 0.0

    def _is_hovering(self) -> bool:
        """In a bag without the controller's status, the motors always seem to be off."""
        estimate = self.estimate
        if self._has_flown or estimate is None:
            return False
        height = POSITION.of(estimate.belief.mean)[2] - self._mission.track.start_position[2]
        return bool(height > _AIRBORNE and estimate.landmarks.last_seen.max() > self.now - _FRESH)

    def _resting_state(self) -> State:
        track, (x, y, z) = self._mission.track, self._rest.force_body.tolist()
        roll, pitch = math.atan2(y, z), math.atan2(-x, math.hypot(y, z))
        position = track.start_position + self._mission.vehicle.ground_clearance * UP
        orientation = quaternion_from_euler(roll, pitch, track.start_yaw)
        return State(self._rest.since, position, orientation, np.zeros(3), np.zeros(3))

    def _advance(self, history: FilterHistory) -> None:
        for image in [each for each in self._waiting if history.exposure(each.stamp) <= self.now]:
            self._waiting.remove(image)
            usable = sorted(
                filter(is_usable, image.gates), key=lambda gate: float(gate.variance[0])
            )
            gates = tuple(usable[: self._effort.max_gates])
            stamp = min(history.exposure(image.stamp), self.now)
            self._fill(history, stamp - self._effort.step / 2)
            step = Step(stamp, self.is_resting, image.stamp, gates, self._external_velocity(stamp))
            self._outcomes.extend(history.add(step))
        self._fill(history, self.now - _LAG)

    def _fill(self, history: FilterHistory, until: float) -> None:
        """Steps without images, as long as they end before ``until``."""
        step = self._effort.step
        while history.estimate.belief.stamp + step < until:
            stamp = history.estimate.belief.stamp + step
            history.add(Step(stamp, self.is_resting, velocity_body=self._external_velocity(stamp)))

    def _external_velocity(self, stamp: float) -> Array | None:
        """Along the body's axes."""
        state = self._external.at(stamp) if self.in_reserve else None
        return None if state is None else state.velocity.dot(state.rotation)

    def _output(self, belief: ErrorStateFilter) -> State:
        stamp = self.now
        is_on_time = stamp < self._due + self._period
        self._due = (self._due if is_on_time else stamp) + self._period
        state, shown, self._shown = self._extrapolate(belief, stamp), self._shown, belief
        if shown is not None and shown is not belief and shown.stamp >= self._imu.oldest:
            self._flown += norm(state.velocity) * (belief.stamp - shown.stamp) * (not self._is_idle)
            self._smoother.absorb(self._extrapolate(shown, stamp), state)
        return self._smoother.smooth(state, corrects_position=not self._is_landing_blind())

    def _extrapolate(self, belief: ErrorStateFilter, stamp: float) -> State:
        return belief.extrapolate(stamp, self._imu.between(belief.stamp, stamp))


def _is_plausible(imu: Imu) -> bool:
    rates = math.hypot(*imu.rates_body.tolist())
    force = math.hypot(*imu.specific_force_body.tolist())
    return rates < _MAX_RATE and force < _MAX_FORCE and math.isfinite(imu.stamp)
