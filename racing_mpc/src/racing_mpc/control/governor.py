"""Tells the planner how much of the vehicle it may use, by how well its plans are flown."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import GRAVITY, Array, norm
from racing_common.mission import Mission
from racing_common.settings import PlannerKind
from racing_common.signals import FlightEnvelope, GateMap, State
from racing_common.speed_limit import SpeedLimit
from racing_mpc import aerodynamics
from racing_mpc.control.prediction import Predictor
from racing_mpc.follower import POSITION, VELOCITY
from racing_mpc.speed_caps import gate_sigmas, speed_limit

_PERIOD = 0.1  # s between two envelopes
_FIRST_EFFORT, _MIN_EFFORT = 0.85, 0.25
_TOLERATED_SHARE = 0.6  # of the gate margin, that the error across the path may use up
_MIN_TOLERANCE = 0.08  # m
_RISE = 0.06  # of effort each second, while the path is flown well
_FALL = 0.4  # of effort each second, for each tolerance by which the error exceeds it
_LEG_STEPS = (0.85, 1.05)  # the least and most factor on one leg's effort, from lap to lap
_SATURATION_TIME = 0.4  # s over which the share of ticks at full thrust is averaged
_MAX_SATURATION = 0.5
_PROOF_TIME = 0.15  # s for which a thrust must be flown to count as proven
_UNPROVEN_SHARE = 0.3  # of full thrust, by which a plan may exceed the proven thrust
_ERROR_TIME = 2.0  # s over which the error is averaged for the margin
_USUAL_ERROR = 0.05  # m RMS, which the settings' gate margin already allows for
_MARGIN_SIGMAS = 1.5
_UNPROVEN = "thrust that is not proven yet"
_LEVEL_SHARE = 0.8  # of the level acceleration at rest, which is left at speed
# The planner gets each aerodynamic coefficient this many sigmas from its estimate.
_PESSIMISM = np.array([-0.5, 1.0, -0.5, 0.0, 0.0, 0.0, 0.0])


class Governor:
    """Effort is the share, from 0 to 1, of the thrust and rates that the settings allow a plan.

    It has a common part, which answers at once to tracking error and to thrust saturation, and a
    part for each leg of the track, which remembers from lap to lap where the error was large.
    """

    def __init__(self, mission: Mission, predictor: Predictor) -> None:
        self._mission, self._predictor = mission, predictor
        self._full_thrust = mission.vehicle.max_thrust / mission.vehicle.mass
        self._saturated = 0.99 * mission.settings.mpc.thrust_shares[1]
        margin = mission.settings.racing.gate_margin
        self._tolerance = max(_TOLERATED_SHARE * margin, _MIN_TOLERANCE)
        self._effort, self._cause = _FIRST_EFFORT, _UNPROVEN
        self._leg_efforts = np.ones(len(mission.track.gates))
        racing = mission.settings.racing
        if len(racing.leg_efforts) == len(self._leg_efforts):  # from an earlier heat
            self._effort, self._leg_efforts = 1.0, np.array(racing.leg_efforts, float)
        self._proven_share = max(racing.first_thrust_share - _UNPROVEN_SHARE, 0.0)
        self._passed, self._leg_error = 0, 0.0
        self._saturation = self._mean_square_error = self._thrust_share = 0.0
        self._updated_at = self._published_at = -math.inf
        self._speed, self._position = 0.0, mission.track.start_position
        self._envelope = self._make_envelope(None, SpeedLimit())

    def update(self, state: State, target: Array, thrust: float, passed: int) -> None:
        """Takes one tick of the race: the state, its row of the path and its thrust command."""
        span, self._updated_at = state.stamp - self._updated_at, state.stamp
        if not 0 < span < _PERIOD:
            return
        offset, velocity = state.position - target[POSITION], target[VELOCITY]
        self._speed, self._position = norm(velocity), state.position
        error = norm(offset - velocity * (offset.dot(velocity) / (self._speed**2 + 1e-2)))
        share = thrust / self._full_thrust
        self._saturation += ((share > self._saturated) - self._saturation) * span / _SATURATION_TIME
        self._mean_square_error += (error**2 - self._mean_square_error) * span / _ERROR_TIME
        self._thrust_share += (share - self._thrust_share) * span / _PROOF_TIME
        if error < self._tolerance:
            self._proven_share = max(self._proven_share, self._thrust_share)
        self._adjust_effort(error, span)
        self._leg_error = max(self._leg_error, error)
        if passed != self._passed:
            self._judge_leg(passed)

    def envelope(self, now: float, gate_map: GateMap | None, limit: SpeedLimit) -> FlightEnvelope:
        """What the planner may use. ``limit`` is the sensors'."""
        if not 0 <= now - self._published_at < _PERIOD:
            self._published_at, self._envelope = now, self._make_envelope(gate_map, limit)
        return self._envelope

    def _adjust_effort(self, error: float, span: float) -> None:
        excesses = {
            "tracking error": error / self._tolerance - 1,
            "thrust reserve": self._saturation / _MAX_SATURATION - 1,
        }
        cause = max(excesses, key=excesses.__getitem__)
        if excesses[cause] > 0:
            change, self._cause = -_FALL * min(excesses[cause], 3.0), cause
        else:
            change = _RISE * -excesses[cause]
        self._effort = min(max(self._effort + change * span, _MIN_EFFORT), 1.0)

    def _judge_leg(self, passed: int) -> None:
        leg = self._passed % len(self._leg_efforts)
        factor = np.clip(1 - 0.1 * (self._leg_error / self._tolerance - 1), *_LEG_STEPS)
        self._leg_efforts[leg] = min(max(self._leg_efforts[leg] * factor, 0.5), 1.0)
        self._passed, self._leg_error = passed, 0.0

    def _make_envelope(self, gate_map: GateMap | None, limit: SpeedLimit) -> FlightEnvelope:
        forces, vehicle = self._predictor.forces, self._mission.vehicle
        sigmas = np.sqrt(np.maximum(forces.air_covariance.diagonal(), 0.0))
        air = np.maximum(forces.air + _PESSIMISM * sigmas, 0.0)
        efforts = np.maximum(self._effort * self._leg_efforts, _MIN_EFFORT)
        excess_error = max(math.sqrt(self._mean_square_error) - _USUAL_ERROR, 0.0)
        return FlightEnvelope(
            air=aerodynamics.to_air(air, vehicle),
            rotor_drag=float(air[aerodynamics.ROTOR_DRAG]),
            wind=forces.wind.copy(),
            command_delay=self._predictor.response.delay,
            thrust_share=self._proven_share + _UNPROVEN_SHARE,
            efforts=efforts,
            margin=_MARGIN_SIGMAS * excess_error,
            speed_limit=limit.speed,
            limited_by=self._limited_by(gate_map, limit, efforts[self._passed % len(efforts)]),
        )

    def _limited_by(self, gate_map: GateMap | None, limit: SpeedLimit, effort: float) -> str:
        """Whichever of the planner's bounds is reached first, where the vehicle is now."""
        settings, track = self._mission.settings, self._mission.track
        if gate_map is not None:
            frames = [track.frame_of[(gate_map.passed + i) % len(track.gates)] for i in (0, 1)]
            near, far = gate_map.poses[frames, :3]
            distances = norm(near - self._position), norm(near - self._position) + norm(far - near)
            sigmas = gate_sigmas(self._mission, gate_map)
            limit = speed_limit(self._mission, sigmas, gate_map.passed, distances, limit)
        if self._speed > 0.9 * limit.speed:
            return limit.reason
        if settings.race.planner is PlannerKind.WAYPOINTS:
            return "the planner's acceleration"
        allowed = GRAVITY + effort * (settings.racing.thrust_share * self._full_thrust - GRAVITY)
        proven = (self._proven_share + _UNPROVEN_SHARE) * self._full_thrust
        turning = settings.racing.agility * limit.speed  # m/s² that go with the speed limit
        if math.hypot(turning / _LEVEL_SHARE, GRAVITY) < min(allowed, proven):
            return limit.reason
        if effort > 0.95:
            return _UNPROVEN if proven < allowed else "thrust"
        return self._cause if self._effort < 0.95 else "tracking error"
