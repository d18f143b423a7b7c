"""The flight's phases: what to follow, and what to do when something fails."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import GRAVITY, UP, Array, norm, yaw_of
from racing_common.mission import Mission
from racing_common.signals import Phase, Reference, State
from racing_mpc.follower import Follower
from racing_mpc.paths import TimedPolyline, heading_point, stop_along, straight_stop
from racing_mpc.safety.health import Health
from racing_mpc.safety.landing import landing_spot

_GENTLE = 2.0  # m/s², to take off and land
_SETTLED = 0.5  # m/s, slow enough to start the next manoeuvre
_STILL = 0.2  # m/s
_STILL_RATES = 0.1  # rad/s
_AIRBORNE = 0.3  # m above where the flight began
_TOUCHDOWN_THRUST = 0.7 * GRAVITY  # m/s²; pushing down with less and not sinking means ground
_TOUCHDOWN_TIME = 0.3  # s
_GROUNDED_TIME = 2.0  # s without motion after which the guard must have landed the vehicle
_PILOT_LOW = 0.7  # m above where the flight began that may be the floor, as height drifts
_PILOT_LANDED_TIME = 0.5  # s without motion down there, after which the pilot has landed
_PILOT_PERCHED_TIME = 10.0  # s higher up, where an autopilot's position hold can be as still
_TAKEOFF_PATIENCE = 8.0  # s, enough for a flight controller to arm
_BELOW_FLOOR = 30.0  # m to which a landing is planned, since height drifts

FLYING = (Phase.TAKEOFF, Phase.RACE, Phase.HOLD, Phase.LAND)
ROUTINE = ("the operator asked", "took off", "resumed", "finished")  # reasons that are no faults


class Supervisor:
    """A state machine over `Phase`. Requests return None, or the reason for refusing."""

    def __init__(self, mission: Mission, health: Health) -> None:
        self.phase, self.reason = Phase.IDLE, "waiting for the operator"
        self.flight = self.cuts = 0  # how often each was asked for
        self.follower: Follower | None = None  # while flying
        self.tracking_error = 0.0
        self.speed_limit = math.inf, ""  # m/s that the planner must keep under, and why
        self._mission, self._safety, self._health = mission, mission.settings.safety, health
        self._since = -math.inf  # when the phase began
        self._still_since = math.inf
        self._ground = 0.0  # m, the height at which the flight began
        self._resumes = False  # whether a hold goes back to racing by itself
        self._descending = False
        self._pilot_in_flight = False

    @property
    def is_commanding(self) -> bool:
        """Whether commands go out. Under the pilot they do, ready for the switch back."""
        return self.phase in FLYING or (self.phase is Phase.MANUAL and self._pilot_in_flight)

    @property
    def is_grounded(self) -> bool:
        """Whether the motors should be off."""
        return self.phase is not Phase.FAILSAFE and not self.is_commanding

    def is_airborne(self, state: State) -> bool:
        """Whether the vehicle is clear of the ground."""
        return bool(state.position[2] > self._ground + _AIRBORNE)

    def start(self, now: float) -> str | None:
        """Takes off and races, or races on from a hold."""
        if self.phase not in (Phase.IDLE, Phase.HOLD):
            return f"can't start in phase {self.phase.value}"
        state, problem = self._health.state, self._health.race_fault(now)
        if self.phase is Phase.IDLE:
            problem = self._health.preflight_fault(now)
        if problem or state is None:
            return problem
        if self.phase is Phase.HOLD:
            self._resumes, self._since = True, now
            return None
        self.flight += 1
        self._ground = float(state.position[2])
        top = state.position + self._safety.takeoff_height * UP
        self._enter(Phase.TAKEOFF, "the operator asked", now)
        self._move(now, state, [top], self._safety.climb_speed)
        return None

    def hold(self, now: float) -> str | None:
        """Stops and hovers until told otherwise."""
        return self._stop_on_request(Phase.HOLD, now)

    def land(self, now: float) -> str | None:
        """Stops and lands."""
        return self._stop_on_request(Phase.LAND, now)

    def cut_motors(self, now: float) -> None:
        """At once, wherever the vehicle is."""
        self.cuts += 1
        self._enter(Phase.IDLE, "the operator cut the motors", now)

    def set_pilot(self, now: float, in_control: bool) -> None:
        """The radio has taken control, or given it back."""
        state = self._health.state
        if in_control and self.phase is not Phase.MANUAL:
            self._pilot_in_flight = self.phase is not Phase.IDLE
            self._enter(Phase.MANUAL, "the pilot took over", now)
        elif not in_control and self.phase is Phase.MANUAL:
            if self._pilot_in_flight and state is not None and not self._has_just_landed(state):
                self.stop(Phase.HOLD, "the pilot gave control back", now, state)
            else:
                self._enter(Phase.IDLE, "the pilot gave control back", now)

    def fail(self, reason: str, now: float) -> None:
        """Goes silent, which hands the vehicle to the guard."""
        if self.phase in FLYING:
            self._enter(Phase.FAILSAFE, reason, now)

    def stop(self, phase: Phase, reason: str, now: float, state: State) -> None:
        """Brakes in a straight line from where the vehicle really is, to hold or to land."""
        ahead = heading_point(state.position, yaw_of(state.orientation))
        path = straight_stop(now, state.position, state.velocity, self._safety.braking, ahead)
        self._enter(phase, reason, now)
        self.follower = Follower(path, now)

    def interrupt(self, reason: str, now: float, state: State) -> None:
        """The path can't be flown on: stops, then carries on with what it was doing."""
        resumes = self.phase in (Phase.TAKEOFF, Phase.RACE) or self._resumes
        self.stop(Phase.LAND if self.phase is Phase.LAND else Phase.HOLD, reason, now, state)
        self._resumes = resumes

    def update(self, now: float, state: State, thrust: float) -> None:
        """Moves on, given the state when the next command acts and the last thrust (m/s²)."""
        measured = self._health.state or state  # a prediction knows no ground, and falls through it
        is_still = norm(measured.velocity) < _STILL
        self._still_since = min(self._still_since, now) if is_still else math.inf
        if self.follower is None:
            self._watch_others(now, measured)
            return
        if self.phase is Phase.RACE:
            self._adopt_reference(self.follower.reference, state.stamp)
        self.tracking_error = norm(self.follower.advance(state.stamp, state.position))
        settled = self.follower.remaining <= 0 and norm(state.velocity) < _SETTLED

        if self.phase is not Phase.LAND and self._health.is_outside_fence(state):
            self.stop(Phase.LAND, "outside the geofence", now, state)
        elif self.tracking_error > self._safety.max_tracking_error:
            self.interrupt("too far from the path", now, state)
        elif self.phase is Phase.TAKEOFF:
            self._take_off(now, settled)
        elif self.phase is Phase.RACE:
            self._race(now, self.follower)
        elif self.phase is Phase.HOLD:
            self._hold(now, settled)
        else:
            self._land(now, state, settled, thrust)

    def _watch_others(self, now: float, state: State) -> None:
        """The guard or the pilot is flying, or nobody."""
        if norm(state.rates_body) > _STILL_RATES:
            self._still_since = math.inf
        if self.phase is Phase.FAILSAFE and now - self._still_since > _GROUNDED_TIME:
            self._enter(Phase.IDLE, self.reason, now)
        elif self.phase is Phase.MANUAL:
            is_low = state.position[2] < self._ground + _PILOT_LOW
            if now - self._still_since > (_PILOT_LANDED_TIME if is_low else _PILOT_PERCHED_TIME):
                self._pilot_in_flight = False

    def _has_just_landed(self, state: State) -> bool:
        return not self.is_airborne(state) and norm(state.velocity) < _SETTLED

    def _take_off(self, now: float, settled: bool) -> None:
        climb_time = self._safety.takeoff_height / self._safety.climb_speed
        if settled:
            self._enter(Phase.RACE, "took off", now)
        elif now - self._since > climb_time + _TAKEOFF_PATIENCE and self._health.state:
            self.stop(Phase.LAND, "the vehicle does not climb", now, self._health.state)

    def _race(self, now: float, follower: Follower) -> None:
        fault = self._health.race_fault(now)
        if follower.reference.finished:
            self._brake(Phase.LAND, "finished", now, follower)
        elif now - max(self._health.last_pass, self._since) > self._safety.stall_time:
            self._brake(Phase.LAND, "no way to the next gate", now, follower)
        elif fault:
            self._brake(Phase.HOLD, fault, now, follower)
            self._resumes = True

    def _hold(self, now: float, settled: bool) -> None:
        if not (self._resumes and settled):
            return
        fault = self._health.race_fault(now)
        if fault is None:
            self._enter(Phase.RACE, "resumed", now)
        elif now - self._since > self._safety.recovery_time:
            self._enter(Phase.LAND, fault, now)

    def _land(self, now: float, state: State, settled: bool, thrust: float) -> None:
        if self._descending:
            if thrust > _TOUCHDOWN_THRUST:
                self._still_since = math.inf
            if now - self._still_since > _TOUCHDOWN_TIME:
                self._enter(Phase.IDLE, self.reason, now)
        elif settled:
            self._descending = True
            spot = landing_spot(self._mission, self._health.gate_map, state.position)
            self._move(now, state, [spot, spot - _BELOW_FLOOR * UP], self._safety.landing_speed)

    def _stop_on_request(self, phase: Phase, now: float) -> str | None:
        if self.follower is None:
            return f"not flying: the phase is {self.phase.value}"
        self._brake(phase, "the operator asked", now, self.follower)
        return None

    def _brake(self, phase: Phase, reason: str, now: float, follower: Follower) -> None:
        path = stop_along(follower, follower.stamp, self._safety.braking)
        self._enter(phase, reason, now)
        self.follower = Follower(path, follower.stamp)

    def _move(self, now: float, state: State, points: list[Array], speed: float) -> None:
        path = TimedPolyline(np.array([state.position, *points]), speed, _GENTLE)
        ahead = heading_point(state.position, yaw_of(state.orientation))
        self.follower = Follower(path.reference(now, ahead), now)

    def _adopt_reference(self, current: Reference, stamp: float) -> None:
        newest = self._health.reference
        if newest is not None and newest is not current and newest.stamp >= self._since:
            self.follower = Follower(newest, stamp)

    def _enter(self, phase: Phase, reason: str, now: float) -> None:
        self.phase, self.reason, self._since = phase, reason, now
        self._resumes = self._descending = False
        self._still_since = math.inf
        if phase not in FLYING:
            self.follower, self.tracking_error = None, 0.0
