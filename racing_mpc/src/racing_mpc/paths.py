"""References for simple motions: along straight lines, and to a stop."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from racing_common.geometry import GRAVITY, UP, Array
from racing_common.signals import Reference
from racing_mpc import follower
from racing_mpc.follower import Follower

STEP = 0.025  # s between the samples of every reference
COMMITTED = 0.12  # s of a racing line that the next plan leaves as they are
MIN_LIFT = 4.0  # m/s², the least upward part of the thrust while braking a climb
_THRUST_RESERVE = 1.05  # times a path's peak thrust, which a stop along it may use
_AT_REST = 0.05  # m/s
_ARC_STEP = 0.1  # m between the points of a speed profile
_FAR = 100.0  # m to a look-at point that stands for a heading


class TimedPolyline:
    """Straight lines, flown as fast as limits on speed and acceleration allow, ending at rest.

    ``speeds`` caps each line. A corner is taken at the speed of the arc that cuts it by
    ``corner_cut``.
    """

    def __init__(
        self,
        points: Array,
        speeds: Array | float,
        acceleration: float,
        start_speed: float = 0.0,
        corner_cut: float = 0.0,
    ) -> None:
        lines = np.diff(points, axis=0)
        lengths = np.maximum(np.linalg.norm(lines, axis=1), 1e-6)
        self._points, self._directions = points, lines / lengths[:, None]
        self.corner_arcs = np.append(0.0, np.cumsum(lengths))  # m along the path to each point

        cosines = (self._directions[:-1] * self._directions[1:]).sum(axis=1)
        half_turns = np.sqrt(np.clip((1 + cosines) / 2, 0.0, 1 - 1e-9))  # their cosines
        corner_squares = acceleration * corner_cut * half_turns / (1 - half_turns)

        middles = self.corner_arcs[:-1] + lengths / 2
        grid = np.arange(0.0, self.corner_arcs[-1], _ARC_STEP)
        arcs = np.unique(np.concatenate([grid, middles, self.corner_arcs]))
        squares = np.square(np.broadcast_to(speeds, lengths.shape))[self._line_at(arcs)]
        squares = np.maximum(squares, start_speed**2 - 2 * acceleration * arcs)
        corners = np.searchsorted(arcs, self.corner_arcs)
        squares[corners] = np.minimum(squares[corners], [start_speed**2, *corner_squares, 0.0])

        # v² may change by at most 2 a s: a running minimum forwards, then one backwards.
        ramp = 2 * acceleration * arcs
        squares = np.minimum.accumulate(squares - ramp) + ramp
        squares = np.minimum.accumulate((squares + ramp)[::-1])[::-1] - ramp
        self._speeds = np.sqrt(np.maximum(squares, 0.0))
        means = np.maximum((self._speeds[:-1] + self._speeds[1:]) / 2, 1e-3)
        self._arcs, self._times = arcs, np.append(0.0, np.cumsum(np.diff(arcs) / means))
        self.duration = float(self._times[-1])

    def at(self, times: Array) -> tuple[Array, Array, Array]:
        """The distances along the path, positions and velocities at ``times``."""
        speeds = np.interp(times, self._times, self._speeds)
        before = np.searchsorted(self._times, times, side="right") - 1
        gained = (self._speeds[before] + speeds) / 2 * (times - self._times[before])
        arcs = np.minimum(self._arcs[before] + gained, self._arcs[-1])
        lines = self._line_at(arcs)
        directions = self._directions[lines]
        positions = self._points[lines] + directions * (arcs - self.corner_arcs[lines])[:, None]
        return arcs, positions, directions * speeds[:, None]

    def reference(self, stamp: float, look_at: Array) -> Reference:
        """The whole path, watching one point."""
        _, positions, velocities = self.at(sample_times(self.duration))
        still = np.zeros_like(positions)
        return Reference(stamp, STEP, positions, velocities, still, still + look_at)

    def _line_at(self, arcs: Array) -> Array:
        return np.searchsorted(self.corner_arcs[1:-1], arcs, side="right")


def heading_point(position: Array, yaw: float) -> Array:
    """A look-at point that holds a heading."""
    point: Array = position + _FAR * np.array([math.cos(yaw), math.sin(yaw), 0.0])
    return point


def hover(position: Array, yaw: float) -> Reference:
    """Stays where it is."""
    still = np.zeros((2, 3))
    return Reference(
        0.0, STEP, still + position, still, still, still + heading_point(position, yaw)
    )


def stop_along(
    path: Follower,
    stamp: float,
    braking: float,
    pace: float = 1.0,
    swing_time: float = 0.0,
    delay: float = 0.0,
) -> Reference:
    """Brakes to a hover without leaving a path, which is known to be clear, by slowing its time.

    ``pace`` is the share of the path's speed at which the stop begins. After ``delay`` the braking
    builds up over ``swing_time``. It is gentler where it would need more thrust than the path does.
    """
    places = np.arange(max(int(path.remaining / STEP), 1) + 1) * STEP
    places, paces = _slow_down(path.ahead(places), braking, pace, swing_time, delay)
    spans = 2 * np.diff(places) / np.maximum(paces[:-1] + paces[1:], 1e-6)
    knots = np.append(0.0, np.cumsum(spans))
    times = np.minimum(sample_times(knots[-1]), knots[-1])
    before = np.searchsorted(knots, times, side="right") - 1
    now = np.interp(times, knots, paces)
    rows = path.ahead(places[before] + (paces[before] + now) / 2 * (times - knots[before]))
    slowing = np.append(np.diff(paces) / np.maximum(spans, 1e-6), 0.0)[before, None]
    velocities = rows[:, follower.VELOCITY]
    accelerations = now[:, None] ** 2 * rows[:, follower.ACCELERATION] + slowing * velocities
    positions, look_at = rows[:, follower.POSITION], rows[:, follower.LOOK_AT]
    return Reference(stamp, STEP, positions, now[:, None] * velocities, accelerations, look_at)


def drifted(path: Reference, slip: Array) -> Reference:
    """A path that keeps its place among the gates, which drift by ``slip`` for each metre flown."""
    speeds = np.linalg.norm(path.velocities, axis=1, keepdims=True)
    flown = (np.cumsum(speeds, axis=0) - (speeds[0] + speeds) / 2) * path.step
    positions, velocities = path.positions + flown * slip, path.velocities + speeds * slip
    return replace(path, positions=positions, velocities=velocities)


def sample_times(duration: float) -> Array:
    """The times of a reference's samples, up to one beyond ``duration``."""
    return np.arange(math.ceil(duration / STEP) + 2) * STEP


def _slow_down(
    rows: Array, braking: float, pace: float, swing_time: float, delay: float
) -> tuple[Array, Array]:
    """Times along a path that is sampled in ``rows``, and the pace at each. The last pace is zero.

    At the pace k the acceleration is k² a + k' v, and k² changes by 2 k' per second of the path.
    """
    velocities, accelerations = rows[:, follower.VELOCITY], rows[:, follower.ACCELERATION]
    speeds = np.maximum(np.linalg.norm(velocities, axis=1), 1e-3)
    peak = np.linalg.norm(accelerations + GRAVITY * UP, axis=1).max()
    most = max(_THRUST_RESERVE * peak, math.hypot(braking, GRAVITY))
    samples = np.column_stack([speeds, velocities / speeds[:, None], accelerations]).tolist()
    places, paces, time = [0.0], [pace], 0.0
    for index, (speed, tx, ty, tz, ax, ay, az) in enumerate(samples[:-1]):
        square = paces[-1] ** 2
        fx, fy, fz = square * ax, square * ay, square * az + GRAVITY
        along = fx * tx + fy * ty + fz * tz
        spare = math.sqrt(max(most**2 - (fx * fx + fy * fy + fz * fz - along**2), 0.0))
        extra = min(braking + along - GRAVITY * tz, along + spare)  # m/s² against the motion
        if tz > 0:
            extra = min(extra, (fz - MIN_LIFT) / tz)
        extra *= min(max(time + STEP - delay, 0.0) / max(swing_time, STEP), 1.0)
        # A path that ends in motion must not run out before the stop does.
        least = square / (len(samples) - 1 - index) if speeds[-1] > _AT_REST else 0.0
        drop = max(2 * STEP * extra / speed, least)
        if drop >= square:
            places.append(places[-1] + STEP * square / max(drop, 1e-9))
            break
        places.append(places[-1] + STEP)
        paces.append(math.sqrt(square - drop))
        time += STEP / paces[-1]
    else:
        places.append(places[-1])
    return np.array(places), np.array([*paces, 0.0])
