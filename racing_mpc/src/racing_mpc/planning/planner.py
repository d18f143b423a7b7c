"""Decides what to fly: the line through the gates, a stop, or a search for a gate."""

from __future__ import annotations

import enum
import math
from dataclasses import replace
from typing import Callable

import numpy as np

from racing_common.geometry import UP, Array, norm
from racing_common.mission import Mission
from racing_common.settings import PlannerKind
from racing_common.signals import ControllerStatus, GateMap, Phase, Reference, State
from racing_mpc.follower import POSITION, VELOCITY, Follower
from racing_mpc.lookout import watch_a_gate
from racing_mpc.paths import STEP, TimedPolyline, heading_point, stop_along
from racing_mpc.planning.course import Course
from racing_mpc.planning.line import TIMES, Line, Stretch, way_between
from racing_mpc.planning.racing import RacingLine
from racing_mpc.planning.waypoints import WaypointLine

_LINES: dict[PlannerKind, Callable[[Mission, Array, int, int], Line]] = {
    PlannerKind.WAYPOINTS: WaypointLine,
    PlannerKind.RACING: RacingLine,
}
_LOOK_AHEAD = 0.25  # s before a gate at which the camera turns to the next
_MISS_DISTANCE = 1.0  # m behind a gate, and
_MISS_TIME = 0.3  # s, by which the map should have counted it
_AT_REST = 0.05  # m/s
_VIA_REACH = 1.5  # m from a via point at which it counts as passed
_STOP_GAP = (0.2, 1.5)  # m, the least and most distance to spare when stopping for a frame
_FASTEST_SEARCH_STOP = 2.0  # times the scouting speed
_LOOK_PAST = 6  # entries that can't be detected, over which the camera looks for one that can
_SWEEP = math.radians(60)  # to each side while searching
_SWEEP_PERIOD = 5.0  # s


class Activity(enum.Enum):
    """What the planner is doing."""

    RACING = "racing"
    STOPPING = "stopping"  # every change of plan starts from rest
    SEARCHING = "searching"


class GatePlanner:
    """The built-in `Planner`, for one flight."""

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self._settings = mission.settings.planning
        self._slow_speed = min(self._settings.search_speed, mission.settings.race.speed)
        self.activity = Activity.RACING
        self._line: Line | None = None
        self._follower: Follower | None = None
        self._via_done = (0, 0)  # a gate's number, and how many of its via points are behind
        self._searched = -1  # the number of the last gate that was looked for
        self._search_began = 0.0
        self._overdue_since = math.inf

    def plan(self, state: State, gate_map: GateMap, status: ControllerStatus) -> Reference:
        """See `Planner`. Until its references are flown, each one starts from rest."""
        course = Course(self._mission, gate_map, status.envelope)
        self._note_via(state.position, course)
        follower = self._follower
        if follower is None or status.phase is not Phase.RACE or self._has_strayed(follower, state):
            reference = self._set_off(state.stamp, state.position, course)
        elif self.activity is Activity.RACING:
            reference = self._race(follower, state, course)
        elif self._is_done(follower, state.stamp, course):
            reference = self._set_off(state.stamp, follower.here()[POSITION], course)
        else:
            return follower.remainder(state.stamp, TIMES)
        if course.passed >= course.passes and self._mission.is_on_gates:
            reference = watch_a_gate(reference, state, gate_map, self._mission.track)
        self._follower = Follower(reference, state.stamp)
        return reference

    def _has_strayed(self, follower: Follower, state: State) -> bool:
        offset = follower.advance(state.stamp, state.position)
        return norm(offset) > 2 * self._mission.settings.safety.max_tracking_error

    def _is_done(self, follower: Follower, now: float, course: Course) -> bool:
        if self.activity is Activity.STOPPING:
            return follower.remaining <= 0
        if now - self._search_began > self._settings.search_time:
            self._searched = course.passed
        return self._searched == course.passed or not course.is_unsure(course.passed)

    def _set_off(self, now: float, position: Array, course: Course) -> Reference:
        if course.passed >= course.passes:
            return self._finish(now, position, course)
        if self._should_search(position, 0.0, course):
            return self._search(now, position, course)
        self.activity, self._overdue_since = Activity.RACING, math.inf
        kind = _LINES[self._mission.settings.race.planner]
        self._line = kind(self._mission, position, course.passed, self._via_done[1])
        return self._reference(now, self._line.advance(0.0, course), course)

    def _finish(self, now: float, position: Array, course: Course) -> Reference:
        """Ends the race, but flies clear of the last gate first so that its pass is certain."""
        self.activity, settings = Activity.STOPPING, self._settings
        gate = course.gate(course.passes - 1)
        behind = course.on_axis(course.passes - 1, settings.waypoint_offset)
        is_inside = gate.is_in_opening(position, norm(behind - course.aim(course.passes - 1)) / 2)
        way = np.array([position, behind if is_inside else position])
        path = TimedPolyline(way, self._slow_speed, settings.acceleration)
        reference = path.reference(now, heading_point(position, gate.yaw))
        return replace(reference, finished=not is_inside)

    def _race(self, follower: Follower, state: State, course: Course) -> Reference:
        assert self._line is not None
        stretch = self._line.advance(follower.progress, course)
        speed = norm(follower.here()[VELOCITY])
        if (
            (course.passed >= course.passes and speed < 0.3)
            or self._has_missed(stretch, state, course)
            or self._should_search(state.position, speed, course)
            or self._is_blocked(stretch, speed, course)
        ):
            self.activity = Activity.STOPPING
            return stop_along(follower, state.stamp, self._mission.settings.safety.braking)
        return self._reference(state.stamp, stretch, course)

    def _has_missed(self, stretch: Stretch, state: State, course: Course) -> bool:
        """Whether the line and the map have disagreed for a while on which gate is next."""
        number = min(int(stretch.heading_for[0]), course.passed)
        # The map may count a flag on a chance crossing, which the true flag need not agree with.
        if stretch.heading_for[0] <= course.passed and all(
            course.gate(each).is_flag for each in range(number, course.passed)
        ):
            self._overdue_since = math.inf
            return False
        self._overdue_since = min(self._overdue_since, state.stamp)
        away = norm(state.position - course.gate(number).position) > _MISS_DISTANCE
        has_ended = np.abs(stretch.velocities).max() < _AT_REST
        return (away or has_ended) and state.stamp - self._overdue_since > _MISS_TIME

    def _is_blocked(self, stretch: Stretch, speed: float, course: Course) -> bool:
        """Whether the line touches anything, and this is the last good moment to stop short."""
        arcs = np.cumsum(np.linalg.norm(stretch.velocities, axis=1)) * STEP
        gaps = arcs - self._stopping_distance(speed)
        ahead = int(np.searchsorted(gaps, _STOP_GAP[1])) + 1
        touching = course.clearance(stretch.positions[:ahead]) < self._mission.vehicle.radius
        return bool(touching.any() and gaps[touching.argmax()] > _STOP_GAP[0])

    def _stopping_distance(self, speed: float) -> float:
        return speed**2 / (2 * self._mission.settings.safety.braking)

    def _should_search(self, position: Array, speed: float, course: Course) -> bool:
        number = course.passed
        if number in (self._searched, course.passes) or not course.is_unsure(course.passed):
            return False
        # A stop can't steer, so from a high speed the line brakes first. The gate often shows then.
        if speed > _FASTEST_SEARCH_STOP * self._mission.settings.racing.scouting_speed:
            return False
        # At rest the search radius is larger, so that a stop made for a search starts one.
        reach = self._settings.look_distance + (self._stopping_distance(speed) if speed else 1.0)
        on_last_stretch = self._via_done[1] == len(course.via(number))
        return on_last_stretch and norm(course.gate(number).position - position) < reach

    def _search(self, now: float, position: Array, course: Course) -> Reference:
        """Moves slowly to face the gate's place on the map, sweeping the camera across it."""
        if self.activity is not Activity.SEARCHING:
            self.activity, self._search_began = Activity.SEARCHING, now
        gate, settings = course.gate(course.passed), self._settings
        nearest = min(course.viewpoints(course.passed), key=lambda point: norm(point - position))
        viewpoint = course.free_end(gate.position, nearest)
        way = np.array([position, *way_between(position, viewpoint, self._mission, course)])
        path = TimedPolyline(way, self._slow_speed, settings.acceleration, 0.0, settings.corner_cut)
        times = np.arange(0.0, max(path.duration, settings.search_time) + 2 * STEP, STEP)
        _, positions, velocities = path.at(times)
        sight = gate.position - positions
        sweep = _SWEEP * np.sin(2 * math.pi * times / _SWEEP_PERIOD)[:, None]
        look_at = positions + np.cos(sweep) * sight + np.sin(sweep) * np.cross(UP, sight)
        return Reference(now, STEP, positions, velocities, np.zeros_like(positions), look_at)

    def _note_via(self, position: Array, course: Course) -> None:
        (last_number, done), number = self._via_done, course.passed
        via = course.via(number)
        if number != last_number:
            is_at_gate = norm(course.gate(number).position - position) < _VIA_REACH
            is_taken_back = number < last_number and is_at_gate
            done = len(via) if is_taken_back else 0
        if done < len(via) and norm(via[done] - position) < _VIA_REACH:
            done += 1
        self._via_done = number, done

    def _reference(self, now: float, stretch: Stretch, course: Course) -> Reference:
        lead = np.minimum(np.arange(len(TIMES)) + round(_LOOK_AHEAD / STEP), len(TIMES) - 1)
        numbers = stretch.heading_for[lead]
        look_at = np.empty_like(stretch.positions)
        for number in np.unique(numbers).tolist():
            look_at[numbers == number] = _point_to_watch(course, number)
        return Reference(
            now, STEP, stretch.positions, stretch.velocities, stretch.accelerations, look_at
        )


def _point_to_watch(course: Course, number: int) -> Array:
    """The next gate that the camera can detect, or else the heading at the end of its range."""
    last = min(number + _LOOK_PAST, course.passes - 1)
    for gate in map(course.gate, range(number, last + 1)):
        if gate.is_detectable:
            return gate.position
    return heading_point(course.gate(last).position, course.gate(last).yaw)
