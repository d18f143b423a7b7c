"""Judges a flight from ground truth alone, the same way in every simulator."""

from __future__ import annotations

import enum
import math

import numpy as np

from racing_common.geometry import Array, norm
from racing_common.signals import State
from racing_common.track import Track
from racing_common.vehicle import Vehicle

_SWEEP_STEP = 0.03  # m between collision tests along the path
_AIRBORNE_HEIGHT = 0.25  # m above the resting height
_TOUCH_HEIGHT = 0.02  # m
_SOFT_SPEED = 1.5  # m/s; a touchdown any faster is a crash
_SOFT_TILT = math.radians(30)
_WATCH_DISTANCE = 1.0  # m beyond a frame's corners within which it is tested
_PATIENCE = 60.0  # s allowed between gates, on top of the time for an average leg at a crawl
_CRAWL = 0.2  # m/s


class Outcome(enum.Enum):
    """Why a flight ended."""

    FINISHED = "finished"
    HIT_GATE = "hit_gate"
    HIT_FLOOR = "hit_floor"
    HIT_WALL = "hit_wall"  # or the ceiling
    HIT_OBSTACLE = "hit_obstacle"
    MISSED_GATE = "missed_gate"
    LANDED_EARLY = "landed_early"
    TIMED_OUT = "timed_out"
    INTERRUPTED = "interrupted"
    REFUSED = "refused"  # start was never accepted


class Referee:
    """The vehicle is a ball as wide as its rotors. It must pass each gate in turn, then land.

    An entry is missed when the vehicle flies through the next gate after it instead. Going round
    to try again costs only time, and so does crossing the air beside a later flag.
    """

    def __init__(self, world: Track, vehicle: Vehicle, laps: int) -> None:
        self.passes_needed = world.passes(laps)
        self.pass_times: list[float] = []
        self.outcome: Outcome | None = None
        self.min_clearance = math.inf  # m between the ball and any frame
        self.room_clearance = math.inf  # m between the ball and any wall, ceiling or obstacle
        self.top_speed = 0.0
        self._took_off_at = 0.0
        self._free_travel = 0.0  # m that the vehicle can fly without lowering `room_clearance`
        self._vehicle = vehicle
        self._last: State | None = None
        self._airborne = False
        self._deadline = math.inf
        self._patience = _PATIENCE + world.length / len(world.gates) / _CRAWL
        self.move_gates(world)

    def move_gates(self, world: Track) -> None:
        """Judges against ``world`` from now on."""
        self.world = world
        self._centres = np.array([frame.position for frame in world.frames])
        self._watch_radii = world.frame_radii + _WATCH_DISTANCE

    @property
    def lap_times(self) -> list[float]:
        """From gate 1 to gate 1, or from the first gate to the last on an open track."""
        gates = len(self.world.gates)
        stride = gates if self.world.closed else max(gates - 1, 1)
        return list(np.diff(self.pass_times[::stride]).tolist())

    @property
    def pace(self) -> float | None:
        """Gate-to-gate length over lap time (m/s), without the first lap if there are others."""
        laps = self.lap_times[1:] or self.lap_times
        return self.world.length * len(laps) / sum(laps) if laps else None

    @property
    def race_time(self) -> float | None:
        """From leaving the ground to the last gate, once that is passed."""
        is_complete = len(self.pass_times) == self.passes_needed
        return self.pass_times[-1] - self._took_off_at if is_complete else None

    def observe(self, truth: State) -> None:
        """Takes the next true state, and sets `outcome` once the flight is over."""
        last, self._last = self._last, truth
        if last is None:
            self._deadline = truth.stamp + self._patience
            self._took_off_at = truth.stamp
        elif self.outcome is None:
            self.top_speed = max(self.top_speed, norm(truth.velocity))
            self.outcome = (
                self._judge_room(last, truth)
                or self._judge_frames(last, truth)
                or self._judge_passes(last, truth)
                or self._judge_floor(last, truth)
            )
            if self.outcome is None and truth.stamp > self._deadline:
                self.outcome = Outcome.TIMED_OUT

    def observe_motors_off(self) -> None:
        """Ends a flight that never left the ground. One in the air still has to come down."""
        if not self._airborne:
            self.outcome = self.outcome or Outcome.LANDED_EARLY

    def _judge_room(self, last: State, truth: State) -> Outcome | None:
        room, radius = self.world.room, self._vehicle.radius
        travel = norm(truth.position - last.position)
        self._free_travel -= travel
        if self._free_travel > 0 or (room is None and not self.world.obstacles):
            return None
        path = _sweep(last.position, truth.position, travel)
        gaps = self.world.free_distance(path) - radius
        self.room_clearance = min(self.room_clearance, float(gaps.min()))
        self._free_travel = float(gaps[-1]) - self.room_clearance
        if self.room_clearance > 0:
            return None
        is_wall = room is not None and room.distance(path).min() <= radius
        return Outcome.HIT_WALL if is_wall else Outcome.HIT_OBSTACLE

    def _judge_frames(self, last: State, truth: State) -> Outcome | None:
        travel = norm(truth.position - last.position)
        squares = np.square(self._centres - truth.position).sum(axis=1)
        near = (squares < np.square(self._watch_radii + travel)).nonzero()[0]
        if not len(near):
            return None
        path = _sweep(last.position, truth.position, travel)
        gap = min(float(self.world.frames[frame].clearance(path).min()) for frame in near)
        self.min_clearance = min(self.min_clearance, gap - self._vehicle.radius)
        return Outcome.HIT_GATE if self.min_clearance <= 0 else None

    def _judge_passes(self, last: State, truth: State) -> Outcome | None:
        """One step may pass several entries, as where a flag stands beside a gate."""
        gates, first, reached = self.world.gates, len(self.pass_times), -1.0
        for number in range(first, self.passes_needed):
            gate = gates[number % len(gates)]
            share = gate.crossing(last.position, truth.position)
            if number == len(self.pass_times):
                if share is not None and share > reached:
                    self.pass_times.append(last.stamp + share * (truth.stamp - last.stamp))
                    self._deadline, reached = truth.stamp + self._patience, share
            elif not gate.is_flag:
                is_skipped = share is not None and len(self.pass_times) == first
                return Outcome.MISSED_GATE if is_skipped else None
        return None

    def _judge_floor(self, last: State, truth: State) -> Outcome | None:
        pad = self.world.start_position
        on_pad = norm(truth.position[:2] - pad[:2]) < 0.5
        height = truth.position[2] - (pad[2] if on_pad else 0.0) - self._vehicle.ground_clearance
        if not self._airborne:
            self._airborne = height > _AIRBORNE_HEIGHT
            if height < _TOUCH_HEIGHT:
                self._took_off_at = truth.stamp
            return None
        if height > self._vehicle.radius:
            return None
        upright = truth.rotation[2, 2]
        rotor_dip = self._vehicle.radius * math.sqrt(max(1 - upright**2, 0.0))
        if height > max(_TOUCH_HEIGHT, rotor_dip - self._vehicle.ground_clearance):
            return None
        if norm(last.velocity) > _SOFT_SPEED or upright < math.cos(_SOFT_TILT):
            return Outcome.HIT_FLOOR
        finished = len(self.pass_times) == self.passes_needed
        return Outcome.FINISHED if finished else Outcome.LANDED_EARLY


def _sweep(start: Array, end: Array, length: float) -> Array:
    count = int(length / _SWEEP_STEP) + 1
    points: Array = start + np.arange(1, count + 1)[:, None] / count * (end - start)
    return points
