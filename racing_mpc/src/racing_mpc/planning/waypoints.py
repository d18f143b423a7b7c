"""The paper's planner: a waypoint before and behind each gate, joined by straight lines."""

from __future__ import annotations

from typing import Iterator, NamedTuple

import numpy as np

from racing_common.geometry import Array, norm
from racing_common.mission import Mission
from racing_mpc.paths import TimedPolyline
from racing_mpc.planning.course import Course
from racing_mpc.planning.line import TIMES, Stretch, speed_limit, way_between

_MAX_GATES_AHEAD = 4
_NEAR = 1.0  # m along the path, within which a waypoint that moves is not turned back for
_LEAD = 0.06  # s before such a waypoint at which it counts as reached


class _Goal(NamedTuple):
    number: int  # of its gate in the race
    place: int  # among that gate's goals: its via points, then before, centre and behind
    point: Array
    left: int  # goals of its gate that come after it


class WaypointLine:
    """A `Line`. Each replan starts where the last one had got to, so the path never jumps."""

    def __init__(self, mission: Mission, position: Array, number: int, via_done: int = 0) -> None:
        self._mission = mission
        self._position, self._speed = position, 0.0
        self._next = number, via_done  # the first goal that is not reached yet
        self._path: TimedPolyline | None = None
        self._goal_arcs = np.zeros(0)  # m along that path

    def advance(self, elapsed: float, course: Course) -> Stretch:
        """See `Line`."""
        if self._path is not None:
            self._move(self._path, elapsed, course)
        settings = self._mission.settings
        reach = (
            settings.race.speed * TIMES[-1]
            + settings.race.speed**2 / settings.planning.acceleration
        )

        points, speeds, goals, corners = [self._position], [], [], []
        for goal in self._goals(course):
            through_gate = goal.left < 2
            way = (
                [goal.point]
                if through_gate
                else way_between(points[-1], goal.point, self._mission, course)
            )
            reach -= norm(goal.point - points[-1])
            points += way
            limit = speed_limit(self._mission, course, goal.number)
            speeds += [limit] * len(way)
            goals.append(goal)
            corners.append(len(points) - 1)
            if reach < 0:
                break
        if not goals:
            points, speeds = points * 2, [settings.race.speed]

        planning = settings.planning
        self._path = TimedPolyline(
            np.array(points),
            np.array(speeds),
            planning.acceleration,
            self._speed,
            planning.corner_cut,
        )
        self._goal_arcs = self._path.corner_arcs[corners]
        arcs, positions, velocities = self._path.at(TIMES)
        numbers = [goal.number + (goal.left == 0) for goal in goals] or [course.passes]
        heading_for = np.array(numbers)[np.searchsorted(self._goal_arcs[:-1], arcs)]
        return Stretch(positions, velocities, np.zeros_like(positions), heading_for)

    def _move(self, path: TimedPolyline, elapsed: float, course: Course) -> None:
        """Waypoints move with their gate's estimate. One that has slipped behind or beside the
        vehicle is dropped, as the path would otherwise double back or kink at full speed."""
        (arc,), (self._position,), (velocity,) = path.at(np.array([elapsed]))
        self._speed = norm(velocity)
        for goal, goal_arc in zip(self._goals(course), self._goal_arcs):
            is_abeam = (goal.point - self._position).dot(velocity) < _LEAD * self._speed**2
            is_last = (goal.number, goal.left) == (course.passes - 1, 0)
            if goal_arc > arc + (_NEAR if is_abeam and not is_last else 1e-6):
                break
            self._next = (goal.number, goal.place + 1) if goal.left else (goal.number + 1, 0)

    def _goals(self, course: Course) -> Iterator[_Goal]:
        first, done = self._next
        offset = self._mission.settings.planning.waypoint_offset
        for number in range(first, min(first + _MAX_GATES_AHEAD, course.passes)):
            behind = offset
            if number == course.passes - 1:  # room to stop in
                behind *= 2
            before, after = course.on_axis(number, -offset), course.on_axis(number, behind)
            points = [*course.via(number), before, course.aim(number), after]
            for index in range(done if number == first else 0, len(points)):
                yield _Goal(number, index, points[index], len(points) - 1 - index)
