"""The paper's baseline (Jung et al. 2018): steer along the line of sight, with no map."""

from __future__ import annotations

import math

import numpy as np

from racing_bringup.lockstep import Lockstep
from racing_bringup.scenario import Scenario
from racing_common.geometry import Array, clip_norm, from_spherical, norm
from racing_common.history import StateHistory
from racing_common.mission import Mission
from racing_common.signals import (
    ControllerStatus,
    GateMap,
    GateMeasurements,
    Phase,
    Reference,
    State,
)
from racing_mpc.paths import STEP

_SAMPLES = 50  # of a reference
_MIN_SCORE = 0.9  # with no filter behind it, it takes only sure detections
_MAX_TURN = math.radians(70)  # from the direction of flight to a gate that it will go for
_MAX_SLOPE = 0.5  # of the line of sight


class LineOfSight:
    """Stands in for the planner. It is told the speed cap and the camera's place, and no gate."""

    gain = 10.0  # 1/s at which the velocity turns onto the line of sight
    acceleration = 22.0  # m/s²
    blind_range = 2.0  # m from a gate, within which it keeps its course until it is through
    memory = 0.4  # s for which it holds on to a gate, rather than go for one behind it

    def __init__(self, mission: Mission) -> None:
        self._speed, self._rate = mission.settings.race.speed, mission.settings.planning.rate
        self._camera_body = np.array(mission.vehicle.camera.mount.position)
        self._history = StateHistory()
        yaw = mission.track.start_yaw
        self._course = np.array([math.cos(yaw), math.sin(yaw), 0.0])
        self._target: Array | None = None
        self._seen_at = self._planned_at = -math.inf

    def add_measurements(self, image: GateMeasurements) -> None:
        """Goes for the nearest gate ahead."""
        state = self._history.at(image.stamp)
        if state is None or self._range(state) < self.blind_range:
            return
        for gate in image.gates:
            sight = state.rotation @ (self._camera_body + from_spherical(gate.mean))
            is_ahead = sight.dot(self._course) > math.cos(_MAX_TURN) * norm(sight)
            is_fresh = image.stamp - self._seen_at < self.memory
            is_other = is_fresh and norm(sight) > 1.4 * self._range(state)
            if gate.score > _MIN_SCORE and is_ahead and not is_other:
                self._target, self._seen_at = state.position + sight, image.stamp
                return

    def add_odometry(self, state: State) -> Reference | None:
        """With no gate in sight it flies straight on, level."""
        self._history.add(state)
        if (state.stamp - self._planned_at) * self._rate < 0.95:
            return None
        self._planned_at = state.stamp
        if self._target is not None:
            sight = self._target - state.position
            if sight.dot(self._course) < 0:
                self._target, self._course = None, self._course * (1, 1, 0)
            elif norm(sight) > self.blind_range / 2:
                self._course = sight / norm(sight)
                self._course[2] = np.clip(self._course[2], -_MAX_SLOPE, _MAX_SLOPE)
        return self._steer(state)

    def add_gate_map(self, gate_map: GateMap) -> None:
        """Ignored."""

    def add_status(self, status: ControllerStatus) -> None:
        """Ignored."""

    def _range(self, state: State) -> float:
        return math.inf if self._target is None else norm(self._target - state.position)

    def _steer(self, state: State) -> Reference:
        wanted = self._speed * self._course / norm(self._course)
        error = wanted - state.velocity
        rate = norm(clip_norm(self.gain * error, self.acceleration)) / max(norm(error), 1e-6)
        left = np.exp(-rate * STEP * np.arange(_SAMPLES))[:, None] * error
        velocities = wanted - left
        positions = state.position + STEP * (np.cumsum(velocities, axis=0) - velocities)
        return Reference(state.stamp, STEP, positions, velocities, rate * left, positions + wanted)


class BaselineLockstep(Lockstep):
    """The same network and MPC. The map still runs, but only the geofence hears of it."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, self._hear)
        self._pilot = LineOfSight(scenario.mission)
        self.planner = self._pilot  # type: ignore[assignment]

    def step(self) -> None:
        """It counts no gates, so an operator lands it after the last."""
        super().step()
        referee, supervisor = self.log.referee, self.controller.supervisor
        if len(referee.pass_times) == referee.passes_needed and supervisor.phase is Phase.RACE:
            supervisor.land(self.now)

    def _hear(self, topic: str, _: float, value: GateMeasurements) -> None:
        if topic == "gate_measurements":
            self._pilot.add_measurements(value)
