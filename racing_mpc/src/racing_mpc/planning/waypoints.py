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
        self._goal_arcs: list[tuple[_Goal, float]] = []

    def advance(self, elapsed: float, course: Course) -> Stretch:
        """See `Line`."""
        if self._path is not None:
            self._move(self._path, elapsed)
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
        goal_arcs = self._path.corner_arcs[corners]
        self._goal_arcs = list(zip(goals, goal_arcs))
        arcs, positions, velocities = self._path.at(TIMES)
        numbers = [goal.number + (goal.left == 0) for goal in goals] or [course.passes]
        heading_for = np.array(numbers)[np.searchsorted(goal_arcs[:-1], arcs)]
        return Stretch(positions, velocities, np.zeros_like(positions), heading_for)

    def _move(self, path: TimedPolyline, elapsed: float) -> None:
        (arc,), (self._position,), (velocity,) = path.at(np.array([elapsed]))
        self._speed = norm(velocity)
        for goal, goal_arc in self._goal_arcs:
            if goal_arc <= arc + 1e-6:
                self._next = (goal.number, goal.place + 1) if goal.left else (goal.number + 1, 0)

    def _goals(self, course: Course) -> Iterator[_Goal]:
        first, done = self._next
        offset = self._mission.settings.planning.waypoint_offset
        for number in range(first, min(first + _MAX_GATES_AHEAD, course.passes)):
            behind = offset
            if number == course.passes - 1:  # room to stop in
                behind *= 2
            before, after = course.on_axis(number, -offset), course.on_axis(number, behind)
            points = [*course.via(number), before, course.gate(number).position, after]
            for index in range(done if number == first else 0, len(points)):
                yield _Goal(number, index, points[index], len(points) - 1 - index)
