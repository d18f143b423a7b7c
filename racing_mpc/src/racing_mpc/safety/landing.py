"""Where to come down, and how fast."""

from __future__ import annotations

import numpy as np

from racing_common.geometry import UP, Array, clip_norm
from racing_mpc.paths import TimedPolyline
from racing_mpc.safety.surroundings import Surroundings

GENTLE = 2.0  # m/s², to take off and land
GAP = 0.7  # m wanted between the rotors and anything that they pass on the way down
BLIND_GAP = 1.2  # m, likewise on the IMU alone, which drifts
_WAY_GAP = 0.15  # m wanted on the level way to the spot
_GAP_WEIGHT, _WAY_WEIGHT = 4.0, 40.0  # m of detour that each missing metre of those is worth
_BEARINGS = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_DIRECTIONS = np.column_stack([np.cos(_BEARINGS), np.sin(_BEARINGS), np.zeros(len(_BEARINGS))])
_DETOURS = np.vstack([np.zeros(3), *(reach * _DIRECTIONS for reach in (0.4, 0.8, 1.2, 1.8))])  # m
_WAY_SHARES = np.linspace(0.1, 1, 8)[:, None, None]
_BELOW_FLOOR = 30.0  # m to which a landing is planned, since height drifts
_DESCENT_STEP = 0.25  # m between two changes of an urgent sink rate
_MAX_SHIFT, _URGENT_ACCELERATION = 2.0, 4.0  # m/s to the spot, and m/s²
_FLARE_HEIGHT = 2.0  # m under which it sinks at the landing speed, as the height may be 1 m off
_HURRY, _MAX_HURRY = 0.8, 1.2  # 1/s and m/s: the extra sink rate above that height
_LEASH = 0.15  # m of level error that are corrected under that height
_FLOOR_DOUBT = 0.3  # m by which the floor may lie under its estimate
_HASTE, _MAX_HASTE = 0.5, 1.6  # 1/s and m/s: the extra sink rate for each metre beyond that
_RUNAWAY_DEPTH = 20.0  # m under the floor, from which it grows again: the vehicle must be climbing


def urgent_sink_rate(height: float, landing_speed: float) -> float:
    """For a state that is getting worse. One that seems to be under the floor may hide a climb."""
    hurry = min(_HURRY * max(height - _FLARE_HEIGHT, 0.0), _MAX_HURRY)
    haste = min(_HASTE * max(-height - _FLOOR_DOUBT, 0.0), _MAX_HASTE)
    return landing_speed + hurry + haste + _HASTE * max(-height - _RUNAWAY_DEPTH, 0.0)


def shift_speed(height: float, landing_speed: float) -> float:
    """To a landing spot, in a hurry. When low it is slow, as the floor may be nearer still."""
    return min(max(height - _FLARE_HEIGHT / 4, landing_speed), _MAX_SHIFT)


def descent(
    position: Array, spot: Array, height: float, landing_speed: float, is_urgent: bool
) -> TimedPolyline:
    """The way to a ``spot`` that is ``height`` above the floor, and down from there."""
    if not is_urgent:
        return TimedPolyline(
            np.array([position, spot, spot - _BELOW_FLOOR * UP]), landing_speed, GENTLE
        )
    drops = np.arange(0.0, _BELOW_FLOOR, _DESCENT_STEP)
    sinking = [urgent_sink_rate(height - drop, landing_speed) for drop in drops[1:]]
    way, speeds = (
        np.vstack([position, spot - drops[:, None] * UP]),
        np.array([shift_speed(height, landing_speed), *sinking]),
    )
    return TimedPolyline(way, speeds, _URGENT_ACCELERATION, corner_cut=_DESCENT_STEP / 2)


def give_way(offset: Array, height: float) -> Array:
    """How far to move a descent towards a vehicle that is ``offset`` from it.

    Near the floor, a correction of the estimate must not send it sideways after its spot.
    """
    level = offset * (1, 1, 0)
    moved: Array = (level - clip_norm(level, _LEASH)) * (height < _FLARE_HEIGHT)
    return moved


def landing_spot(
    surroundings: Surroundings, position: Array, radius: float, gap: float = GAP
) -> Array:
    """The nearest point at this height from which a vehicle of ``radius`` can descend freely."""
    if _column_clearance(surroundings, position[None])[0] >= radius + gap:
        return position
    column = _column_clearance(surroundings, position + _DETOURS)
    way = surroundings.clearance(position + _WAY_SHARES * _DETOURS).min(axis=0)
    cost = np.linalg.norm(_DETOURS, axis=1)
    cost += _GAP_WEIGHT * np.maximum(radius + gap - column, 0.0)
    cost += _WAY_WEIGHT * np.maximum(radius + _WAY_GAP - np.minimum(way, column), 0.0)
    spot: Array = position + _DETOURS[cost.argmin()]
    return spot


def _column_clearance(surroundings: Surroundings, tops: Array) -> Array:
    """The horizontal distance to anything under each point. A frame may stand on legs."""
    feet = tops.copy()
    feet[:, 2] -= surroundings.floor_distance(tops)
    distance = np.minimum(surroundings.room_distance(feet), surroundings.fence_distance(tops) + GAP)
    for frame, _ in surroundings.frames_near(tops):
        distance = np.minimum(distance, frame.footprint_distance(tops))
    return distance
