"""The flight's phases: what to follow, and what to do when something fails."""

from __future__ import annotations

import math

import numpy as np

from racing_common.geometry import UP, norm, yaw_of
from racing_common.link_status import Authority
from racing_common.mission import Mission
from racing_common.signals import Phase, Reference, State
from racing_common.speed_limit import SpeedLimit, least
from racing_mpc.control.fallback import input_bounds
from racing_mpc.follower import Follower
from racing_mpc.lookout import watch_a_gate
from racing_mpc.paths import TimedPolyline, drifted, heading_point
from racing_mpc.safety.contact import PilotWatch, can_trust_a_probe
from racing_mpc.safety.guard import CUT
from racing_mpc.safety.health import Health
from racing_mpc.safety.landing import BLIND_GAP, GAP, GENTLE, descent, give_way, landing_spot
from racing_mpc.safety.stopping import StopPlanner
from racing_mpc.safety.touchdown import TouchdownWatch
from racing_mpc.speed_caps import passage_fault

_SETTLED = 0.5  # m/s, slow enough to start the next manoeuvre
_AIRBORNE = 0.3  # m above where the flight began
_OVERSPEED = 2.0  # times the limit for a camera that finds nothing, above which it stops first
_FAST = 3.0  # m/s, at which it can only be flying
_SETTING_OFF, _SETTING_OFF_TIME = SpeedLimit(3.0, "setting off from a hold"), 1.0  # m/s and s
_ARMING_PATIENCE = 10.0  # s
_CLIMB_PATIENCE = 4.0  # s more than the take-off should need
_SETTLING_PATIENCE = 2.0  # s after the end of a stop, at which a landing begins anyway
_HOLD_WARNING = 0.75  # of the time for which it holds

FLYING = (Phase.TAKEOFF, Phase.RACE, Phase.HOLD, Phase.LAND)
_ASKED, _HANDED_BACK = "the operator asked", "the pilot gave control back"
ROUTINE = (_ASKED, "took off", "resumed", "finished")  # reasons that are no faults


class Supervisor:
    """A state machine over `Phase`. Requests return None, or the reason for refusing.

    A flight ends in `Phase.IDLE` only on request, on evidence of contact, or once the guard or the
    flight controller has stopped the motors.
    """

    def __init__(self, mission: Mission, health: Health) -> None:
        self.phase, self.reason = Phase.IDLE, "waiting for the operator"
        self.flight = 0  # counts the take-offs
        self.follower: Follower | None = None  # while flying
        self.tracking_error = 0.0  # m
        self.is_arming = False  # a take-off is waiting for the flight controller
        self.is_on_fallback = False  # whether the geometric controller is flying
        least_thrust = input_bounds(mission.vehicle, mission.settings.mpc)[0][0]
        self.touchdown = TouchdownWatch(health.forces, least_thrust)
        self._mission, self._safety, self._health = mission, mission.settings.safety, health
        self._stops = StopPlanner(mission, health.surroundings, is_for_mpc=True)
        self._rough_stops = StopPlanner(mission, health.surroundings)
        self._pilot = PilotWatch(health.forces, health.surroundings)
        self._since = -math.inf  # when the phase began
        self._ground = 0.0  # m, the height at which the flight began
        self._has_lifted_off = False
        self._resumes = False  # whether a hold goes back to racing by itself
        self._is_descending = False
        self._is_cut = False  # while the pilot has had control

    @property
    def is_commanding(self) -> bool:
        """Whether thrust goes out. Under the pilot it does in the air, ready for the hand-back."""
        if self.phase is Phase.MANUAL:
            return not (self._pilot.is_down or self._is_cut)
        return self.phase in FLYING

    @property
    def is_grounded(self) -> bool:
        """Whether the motors should be off."""
        return self.phase is not Phase.FAILSAFE and not self.is_commanding

    def is_airborne(self, state: State) -> bool:
        """Whether the vehicle is in free flight, clear of the ground."""
        is_clear = norm(state.velocity) > _FAST or self._height(state) > self._ground + _AIRBORNE
        return is_clear and not self.touchdown.probe.is_running

    def warning(self, now: float) -> str | None:
        """What will soon end the flight, if anything."""
        if self.phase is Phase.HOLD and now - self._since > _HOLD_WARNING * self._safety.stall_time:
            return "the hold will soon end in a landing"
        return self._health.warning()

    def speed_limit(self, now: float) -> SpeedLimit:
        """A hold may end just before a frame, and a start at full thrust is not tracked well."""
        has_resumed = self.reason == "resumed" and now - self._since < _SETTING_OFF_TIME
        is_setting_off = has_resumed or self.phase is Phase.HOLD
        return least(self._health.speed_limit(), _SETTING_OFF if is_setting_off else SpeedLimit())

    def start(self, now: float) -> str | None:
        """Takes off and races, or races on from a hold."""
        health, state = self._health, self._health.state
        if self.phase is Phase.HOLD:
            problem = health.race_fault(now)
            if problem is None:
                self._resumes, self._since = True, now
            return problem
        if self.phase is not Phase.IDLE:
            return f"can't start in phase {self.phase.value}"
        problem = health.preflight_fault(now)
        if problem or state is None:
            return problem
        self.flight += 1
        self._ground, self._has_lifted_off = self._height(state), False
        health.battery.restart()
        self._enter(Phase.TAKEOFF, _ASKED, now)
        self._climb(now, state)
        return None

    def hold(self, now: float) -> str | None:
        """Stops and hovers, until told otherwise or for ``stall_time``."""
        return self._stop_on_request(Phase.HOLD, _ASKED, now)

    def land(self, now: float, reason: str = _ASKED) -> str | None:
        """Stops and lands."""
        return self._stop_on_request(Phase.LAND, reason, now)

    def cut_motors(self, now: float, reason: str = CUT) -> None:
        """At once, wherever the vehicle is. Under the pilot it takes effect at the hand-back."""
        if self.phase is Phase.MANUAL:
            self._is_cut = True
        elif self.phase is not Phase.IDLE:
            is_expected = self.phase is Phase.FAILSAFE and reason != CUT
            self._enter(Phase.IDLE, self.reason if is_expected else reason, now)

    def set_pilot(self, now: float, in_control: bool) -> None:
        """The radio has taken control, or given it back."""
        state = self._health.state
        if in_control and self.phase is not Phase.MANUAL:
            self._pilot.begin(is_down=self.phase is Phase.IDLE or self.is_arming)
            if self.phase is Phase.IDLE:
                self._health.battery.restart()
            self._enter(Phase.MANUAL, "the pilot took over", now)
        elif not in_control and self.phase is Phase.MANUAL:
            if state is None or not self.is_commanding:
                self._enter(Phase.IDLE, _HANDED_BACK, now)
                return
            self._has_lifted_off = True
            self._ground = self._height(state) - self._health.surroundings.height(state.position)
            self.stop(Phase.HOLD, _HANDED_BACK, now, state)
            self.touchdown.after_hand_back(now, state)

    def fail(self, reason: str, now: float) -> None:
        """Goes silent, which hands the vehicle to the guard."""
        if self.is_arming:
            self._enter(Phase.IDLE, reason, now)
        elif self.phase in FLYING:
            self._enter(Phase.FAILSAFE, reason, now)

    def stop(self, phase: Phase, reason: str, now: float, state: State) -> None:
        """Brakes from where the vehicle is, by the safest way, to hold or to land."""
        if self.is_arming:
            self._enter(Phase.IDLE, reason, now)
            return
        path = self.follower.reference if self.follower else None
        health = self._health
        stops = self._rough_stops if self.is_on_fallback else self._stops
        stop = stops.plan(state, health.forces.force_body, path, health.is_blind(now))
        if not self._mission.is_on_gates and health.odometry_fault() is None:
            stop = drifted(stop, health.slip)
        self._enter(phase, reason, now)
        self.follower = Follower(self._watching_a_gate(stop, state), state.stamp)

    def interrupt(self, reason: str, now: float, state: State) -> None:
        """The path can't be flown on: stops, then carries on with what it was doing."""
        if self.phase is Phase.LAND:
            self.stop(Phase.LAND, self.reason, now, state)
        elif not self.is_arming:
            resumes = self.phase is not Phase.HOLD or self._resumes
            self.stop(Phase.HOLD, reason, now, state)
            self._resumes = resumes

    def update(self, now: float, state: State, thrust_scale: float) -> None:
        """Moves on, given the state at which the next command will act."""
        health = self._health
        measured = health.state or state  # the prediction has no model of ground contact
        if self.phase is Phase.MANUAL:
            self._pilot.update(now, measured, health.link.is_throttle_closed)
        if self.follower is None:
            return
        if self.is_arming:
            self._wait_for_arming(now, measured)
            return
        if self.phase is Phase.RACE:
            self._adopt_reference(now, self.follower.reference, state)
        offset = self.follower.advance(state.stamp, state.position)
        self.tracking_error, height = norm(offset), health.surroundings.height(measured.position)
        if self._is_descending:
            self.follower.shift(give_way(offset, height))
        self._has_lifted_off = self._has_lifted_off or self.is_airborne(measured)
        if self._has_lifted_off:
            health.battery.update(now, health.link.battery, thrust_scale)
        error = self.tracking_error if self._has_lifted_off else 0.0
        self.touchdown.probe.may_conclude = can_trust_a_probe(health.link, height)
        self.touchdown.update(now, measured, error, self._is_descending)

        fault = None if self.phase is Phase.LAND else self._landing_fault(state)
        if self.touchdown.probe.has_found_contact:
            is_planned = self.phase is Phase.LAND or self.reason == _HANDED_BACK
            self._enter(Phase.IDLE, self.reason if is_planned else "the vehicle is stuck", now)
        elif fault:
            self.stop(Phase.LAND, fault, now, state)
        elif self.tracking_error > self._safety.max_tracking_error:
            self.interrupt("too far from the path", now, state)
        else:
            self._carry_on(now, state, self.follower)

    def _height(self, state: State) -> float:
        """Above the floor as the map has it, since the odometry's own height drifts."""
        return float(self._health.surroundings.floor_distance(state.position))

    def _landing_fault(self, state: State) -> str | None:
        if self._has_lifted_off and self._health.forces.impact_stamp > self._since:
            return "the vehicle hit something"
        if self._health.surroundings.fence_distance(state.position) <= 0:
            return "outside the geofence"
        return self._health.landing_fault()

    def _carry_on(self, now: float, state: State, path: Follower) -> None:
        safety, elapsed = self._safety, now - self._since
        is_settled = path.remaining <= 0 and norm(state.velocity) < _SETTLED
        if self.phase is Phase.RACE:
            self._race(now, state, path)
        elif self.phase is Phase.HOLD:
            self._hold(now, state, is_settled)
        elif self.phase is Phase.LAND:
            if not self._is_descending and (is_settled or path.remaining < -_SETTLING_PATIENCE):
                self._descend(now, state)
        elif is_settled:
            self._enter(Phase.RACE, "took off", now)
        elif elapsed > safety.takeoff_height / safety.climb_speed + _CLIMB_PATIENCE:
            self.stop(Phase.LAND, "the vehicle does not climb", now, state)

    def _wait_for_arming(self, now: float, state: State) -> None:
        if self._health.link.authority is Authority.COMPUTER:
            self._since = now
            self._climb(now, state)
        elif now - self._since > _ARMING_PATIENCE:
            self._enter(Phase.IDLE, "the flight controller did not arm", now)

    def _race(self, now: float, state: State, path: Follower) -> None:
        fault, camera = self._health.race_fault(now), self._health.camera
        gate_map = self._health.gate_map
        if path.reference.finished:
            self.stop(Phase.LAND, "finished", now, state)
        elif now - max(self._health.last_pass, self._since) > self._safety.stall_time:
            self.stop(Phase.LAND, "no way to the next gate", now, state)
        elif gate_map and (narrow := passage_fault(self._mission, gate_map, state)):
            self.stop(Phase.LAND, narrow, now, state)
        elif fault:
            self.interrupt(fault, now, state)
        elif camera.is_failing and norm(state.velocity) > _OVERSPEED * camera.speed_limit.speed:
            self.interrupt(camera.speed_limit.reason, now, state)  # a plan brakes through gates

    def _hold(self, now: float, state: State, is_settled: bool) -> None:
        """On the IMU alone it does not wait, as each second makes the landing less certain."""
        health, elapsed = self._health, now - self._since
        if elapsed > self._safety.stall_time:
            self.stop(Phase.LAND, "the hold went on for too long", now, state)
        elif is_settled:
            fault = health.race_fault(now)
            is_overdue = self._resumes and elapsed > self._safety.recovery_time
            if fault and (is_overdue or health.is_blind(now)):
                self._enter(Phase.LAND, fault, now)
            elif self._resumes and not fault:
                self._enter(Phase.RACE, "resumed", now)

    def _stop_on_request(self, phase: Phase, reason: str, now: float) -> str | None:
        if self.follower is None or self._health.state is None:
            return f"not flying: the phase is {self.phase.value}"
        if phase is not self.phase:
            self.stop(phase, reason, now, self._health.state)
        self._resumes = False
        return None

    def _climb(self, now: float, state: State) -> None:
        self.is_arming = self._health.link.authority is not Authority.COMPUTER
        way = np.array([state.position, state.position + self._safety.takeoff_height * UP])
        self._follow(now, state, TimedPolyline(way, self._safety.climb_speed, GENTLE))

    def _descend(self, now: float, state: State) -> None:
        self._is_descending = True
        health, is_blind = self._health, self._health.is_blind(now)
        spot = state.position
        if self.is_airborne(state):
            gap = BLIND_GAP if is_blind else GAP
            spot = landing_spot(health.surroundings, spot, self._mission.vehicle.radius, gap)
        height = health.surroundings.height(spot)
        is_urgent = is_blind or self._mission.is_on_gates
        path = descent(state.position, spot, height, self._safety.landing_speed, is_urgent)
        self._follow(now, state, path)

    def _follow(self, now: float, state: State, path: TimedPolyline) -> None:
        ahead = heading_point(state.position, yaw_of(state.orientation))
        reference = path.reference(now, ahead)
        if self.phase is Phase.LAND:
            reference = self._watching_a_gate(reference, state)
        self.follower = Follower(reference, now)

    def _watching_a_gate(self, path: Reference, state: State) -> Reference:
        gate_map = self._health.gate_map
        if gate_map is None or not self._mission.is_on_gates:
            return path
        return watch_a_gate(path, state, gate_map, self._mission.track)

    def _adopt_reference(self, now: float, current: Reference, state: State) -> None:
        newest = self._health.reference
        if newest is None or newest is current or newest.stamp < self._since:
            return
        self.follower = Follower(newest, state.stamp)
        if self._stops.must_stop_for_fence(state, newest):
            self.stop(Phase.LAND, "the path leaves the geofence", now, state)

    def _enter(self, phase: Phase, reason: str, now: float) -> None:
        self.phase, self.reason, self._since = phase, reason, now
        self._resumes = self._is_descending = self._is_cut = self.is_arming = False
        self._health.is_flying = phase in FLYING
        if phase not in FLYING:
            self.follower, self.tracking_error = None, 0.0
            self.touchdown.reset()
