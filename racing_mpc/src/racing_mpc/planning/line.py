"""The interface of a trajectory through the gates, and helpers for both kinds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import accumulate
from typing import Protocol

import numpy as np

from racing_common.geometry import Array, norm
from racing_common.mission import Mission
from racing_common.speed_limit import SpeedLimit
from racing_mpc import speed_caps
from racing_mpc.paths import STEP
from racing_mpc.planning.course import Course
from racing_mpc.planning.detours import detour

_LATE_BRAKING = 4.0  # times as hard, for a steep gate that a glimpse may yet settle
TIMES = np.arange(121) * STEP  # s, of the samples that a line gives


@dataclass(frozen=True, eq=False)
class Stretch:
    """The next three seconds of a line, sampled at `TIMES`."""

    positions: Array
    velocities: Array
    accelerations: Array
    heading_for: Array  # the number of the gate that lies ahead of each sample


class Line(Protocol):
    """A trajectory through the remaining gates. It starts at rest and adapts to the map."""

    def advance(self, elapsed: float, course: Course) -> Stretch:
        """Drops the first ``elapsed`` seconds of the last stretch, and replans from there."""


def lowest_height(mission: Mission, course: Course, *ends: Array) -> float:
    """How low a path between ``ends`` may go."""
    usual = course.floor + mission.settings.planning.min_height
    return min(usual, *(float(end[2]) - 0.1 for end in ends))


def way_between(start: Array, end: Array, mission: Mission, course: Course) -> list[Array]:
    """The points after ``start``, up to and with ``end``, of a way that keeps clear of frames."""
    clearance = mission.vehicle.radius + mission.settings.planning.frame_margin
    return [*detour(start, end, course, clearance, lowest_height(mission, course, end)), end]


def speed_limit(mission: Mission, course: Course, number: int, distance: float = 0.0) -> float:
    """The lowest of the caps on the way to a gate, at ``distance`` metres from it."""
    # Flags set no limit, so the gate after them must be braked for in good time.
    last = max(course.past_flags(number), number + 1)
    places = [course.gate(each).position for each in range(number, last + 1)]
    legs = [norm(end - start) for start, end in zip(places, places[1:])]
    distances, sensors = (
        tuple(accumulate([distance, *legs])),
        SpeedLimit(course.envelope.speed_limit),
    )
    speed = speed_caps.speed_limit(mission, course.frame_sigmas, number, distances, sensors).speed
    # Slow enough to stop for a search, or for a touch to be light where no search could help.
    is_vague = course.sigma(number) > mission.settings.planning.unsure_sigma
    if (is_vague and not course.gate(number).is_flag) or course.is_unsure(number):
        gain = mission.settings.safety.braking * max(distance - speed_caps.SIGHT, 0.0)
        gain *= 1.0 if is_vague else _LATE_BRAKING
        speed = min(speed, math.sqrt(mission.settings.racing.scouting_speed**2 + gain))
    return speed
