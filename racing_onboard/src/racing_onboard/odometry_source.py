"""Chooses the odometry that the vehicle flies on: external, or from the gates and the IMU.

When external odometry fails, three stages stand in for it in turn. Each carries its own last good
state on with `Increment.carry`, and each falls to the next by falling silent:

1. `OdometryAdapter` coasts for the vehicle's ``coast_time``, and the race goes on.
2. The reserve, here, also has the gates to correct it, and asks for a landing.
3. The guard lands on the IMU alone, in the process that drives the motors.
"""

from __future__ import annotations

import math

from gate_mapping.odometry.advice import advise
from gate_mapping.odometry.estimator import GateOdometry
from gate_mapping.odometry.smoothing import Smoother
from racing_common.advice import OdometryAdvice
from racing_common.errors import InputError
from racing_common.mission import Mission
from racing_common.poses.jumps import JumpRemover, with_heading
from racing_common.signals import ControllerStatus, GateMeasurements, Imu, Phase, State
from racing_mpc.safety.odometry_monitor import OdometryMonitor

_SILENCE = 0.6  # of the supervisor's odometry timeout, after which the reserve takes over
_PATIENCE = 0.18  # s for which the reserve races on, in case external odometry comes back
_ADVICE_PERIOD = 0.1  # s


class OdometrySource:
    """Fly on whatever `add_imu` and `add_external` return.

    With ``odometry_source: gates`` that is the estimator's output. Otherwise it is external
    odometry, untouched, and the estimator is a reserve. If external odometry stops in flight, the
    reserve carries on from its last state, and soon advises to land. It stands down as soon as
    external odometry returns.
    """

    def __init__(self, mission: Mission) -> None:
        self.is_external = not mission.is_on_gates
        if not (self.is_external or mission.settings.race.vision):
            raise InputError("odometry_source: 'gates' needs the camera, but vision is false")
        if not (self.is_external or any(frame.is_detectable for frame in mission.track.frames)):
            raise InputError("odometry_source: 'gates' needs a gate that the camera can detect")
        self.estimator = GateOdometry(mission, in_reserve=self.is_external)
        self._safety, self._speed_cap = mission.settings.safety, mission.settings.race.speed
        self._monitor = OdometryMonitor(self._safety.odometry_jump)
        self._is_idle = True
        self._external: State | None = None  # the last that was passed on
        self._heard = -math.inf  # when it came, by the newest stamp of either sensor
        self._bridge: _Bridge | None = None  # while the reserve is flying
        self._advice, self._advised = OdometryAdvice(), -math.inf

    def add_status(self, status: ControllerStatus) -> None:
        """Takes the controller's status."""
        self._is_idle = status.phase is Phase.IDLE
        self.estimator.add_status(status)
        if self._is_idle and self._bridge is not None:
            self._hand_back()

    def add_measurements(self, measurements: GateMeasurements) -> None:
        """Takes an image's detections."""
        self.estimator.add_measurements(measurements)

    def add_imu(self, imu: Imu) -> State | None:
        """Takes a sample along the body's axes. Returns odometry if the estimator is flying."""
        state = self.estimator.add_imu(imu)
        if not self.is_external:
            return state
        if self._bridge is None:
            self._take_over_if_silent()
        return self._bridge.carry(state) if self._bridge and state else None

    def add_external(self, state: State) -> State | None:
        """Takes external odometry, and returns it unless the estimator is flying."""
        if not self.is_external:
            return None
        if self._monitor.check(state, not self._is_idle) is not None:  # not frozen, nor invalid
            self._hand_back()
            self._external, self._heard = state, max(self.estimator.now, state.stamp)
            self.estimator.add_external(state)
        return state if self._bridge is None else None

    def advice(self) -> OdometryAdvice:
        """What the odometry means for the flight. Cheap enough to call at every tick."""
        now = self.estimator.now
        if self.is_external:
            is_lost = self._bridge is not None and now - self._bridge.since > _PATIENCE
            return OdometryAdvice(fault="odometry stopped" if is_lost else "")
        if self._is_idle or not 0 <= now - self._advised < _ADVICE_PERIOD:
            self._advice = advise(self.estimator, self._is_idle, self._speed_cap)
            self._advised = now
        return self._advice

    def _take_over_if_silent(self) -> None:
        last, now = self._external, self.estimator.now
        if last is None or self._is_idle:
            return
        if now - self._heard > _SILENCE * self._safety.odometry_timeout:
            own = self.estimator.state_at(last.stamp)
            if own is not None and own.is_finite():
                self._bridge, self.estimator.in_reserve = _Bridge(own, last, now), False

    def _hand_back(self) -> None:
        self._bridge, self._external, self.estimator.in_reserve = None, None, True


class _Bridge:
    """Takes the reserve's states into the external odometry's frame, as that last stood."""

    def __init__(self, own: State, external: State, now: float) -> None:
        self.since = now
        self._placement = JumpRemover()
        self._placement.place(
            own, external.position, with_heading(own.orientation, external.orientation)
        )
        self._smoother = Smoother()
        self._smoother.absorb(external, self._placement.moved(own))

    def carry(self, own: State) -> State:
        """The next state to fly on."""
        return self._smoother.smooth(self._placement.moved(own))
