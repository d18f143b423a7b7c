"""The paper's baseline (Jung et al. 2018): steer along the line of sight, with no map."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from racing_common.geometry import Array, clip_norm, from_spherical, norm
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
from racing_sim.lockstep import Lockstep
from racing_sim.scenario import Scenario

_SAMPLES = 50  # of a reference
_MIN_SCORE = 0.9  # with no filter behind it, it takes only sure detections
_SAME_GATE = 0.15  # of the range, between two sightings of one gate
_ASTRAY = 15.0  # s without the right gate
_SWEEP_RATE = 2.0  # rad/s, at most
_MAX_SLOPE = 0.5  # of the line of sight


class LineOfSight:
    """A plug-in planner. It uses only the speed cap and the camera's place.

    It has two helps that the original lacks, and that need no map: it believes only a gate that
    two images in a row show, and with none in sight it slows down and looks to both sides.
    """

    gain = 10.0  # 1/s at which the velocity turns onto the line of sight
    acceleration = 22.0  # m/s²
    blind_range = 2.0  # m from a gate, within which it keeps its course until it is through
    memory = 1.0  # s for which it holds on to a gate, rather than go for one behind it
    max_turn = 100.0  # degrees from the direction of flight to a gate that it will go for
    search_speed = 0.5  # m/s
    sweep = 100.0  # degrees to each side

    def __init__(self, mission: Mission) -> None:
        self._speed = mission.settings.race.speed
        self._camera_body = np.array(mission.vehicle.camera.mount.position)
        yaw = mission.track.start_yaw
        self._course = np.array([math.cos(yaw), math.sin(yaw), 0.0])
        self._target: Array | None = None
        self._last_image: list[Array] = []  # where its gates were
        self._seen_at = -math.inf
        self._lost_at = math.inf

    def add_measurements(self, image: GateMeasurements, state: State) -> None:
        """Goes for the nearest gate ahead."""
        places = [
            state.position + state.rotation @ (self._camera_body + from_spherical(gate.mean))
            for gate in image.gates
            if gate.score > _MIN_SCORE
        ]
        target = next((it for it in places if self._is_worth_it(it, state)), None)
        if target is not None and self._range(state) > self.blind_range:
            self._target, self._seen_at, self._lost_at = target, image.stamp, math.inf
        self._last_image = places

    def plan(self, state: State, gate_map: GateMap, status: ControllerStatus) -> Reference:
        """Ignores the map. After a gate it flies on slowly and level until it finds another."""
        if self._target is not None:
            sight = self._target - state.position
            if sight.dot(self._course) < 0:
                self._target, self._course = None, self._course * (1, 1, 0)
                self._lost_at = state.stamp
            elif norm(sight) > self.blind_range / 2:
                self._course = sight / norm(sight)
                self._course[2] = np.clip(self._course[2], -_MAX_SLOPE, _MAX_SLOPE)
        return self._steer(state)

    def _is_worth_it(self, place: Array, state: State) -> bool:
        sight = place - state.position
        distance = norm(sight)
        is_repeated = any(norm(place - last) < _SAME_GATE * distance for last in self._last_image)
        is_ahead = sight.dot(self._course) > math.cos(math.radians(self.max_turn)) * distance
        is_fresh = state.stamp - self._seen_at < self.memory
        is_behind_target = is_fresh and distance > 1.4 * self._range(state)
        return is_repeated and is_ahead and not is_behind_target

    def _range(self, state: State) -> float:
        return math.inf if self._target is None else norm(self._target - state.position)

    def _steer(self, state: State) -> Reference:
        searched = max(state.stamp - self._lost_at, 0.0)
        speed = min(self._speed, self.search_speed) if searched else self._speed
        wanted = speed * self._course / norm(self._course)
        sweep = math.radians(self.sweep)
        yaw = math.atan2(wanted[1], wanted[0]) + sweep * math.sin(_SWEEP_RATE / sweep * searched)
        error = wanted - state.velocity
        rate = norm(clip_norm(self.gain * error, self.acceleration)) / max(norm(error), 1e-6)
        left = np.exp(-rate * STEP * np.arange(_SAMPLES))[:, None] * error
        velocities = wanted - left
        positions = state.position + STEP * (np.cumsum(velocities, axis=0) - velocities)
        gaze = np.array([self._speed * math.cos(yaw), self._speed * math.sin(yaw), wanted[2]])
        return Reference(state.stamp, STEP, positions, velocities, rate * left, positions + gaze)


class BaselineLockstep(Lockstep):
    """The same network and MPC. The map still runs, but only the geofence uses it."""

    def __init__(self, scenario: Scenario) -> None:
        parts = replace(scenario.parts, planner=f"{__name__}:{LineOfSight.__name__}")
        super().__init__(replace(scenario, parts=parts))

    def operate(self) -> None:
        """The baseline counts no gates, so the operator lands it after the last or when lost."""
        super().operate()
        referee = self.log.referee
        is_astray = self.now - max(referee.pass_times[-1:], default=0.0) > _ASTRAY
        is_done = len(referee.pass_times) == referee.passes_needed
        if (is_done or is_astray) and self.stack.status().phase is Phase.RACE:
            self.stack.land(self.now)
