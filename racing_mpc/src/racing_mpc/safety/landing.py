"""Where to come down, and how fast."""

from __future__ import annotations

import numpy as np

from racing_common.geometry import Array
from racing_mpc.safety.surroundings import Surroundings

GAP = 0.7  # m wanted between the rotors and anything that they pass on the way down
_WAY_GAP = 0.15  # m wanted on the level way to the spot
_GAP_WEIGHT, _WAY_WEIGHT = 4.0, 40.0  # m of detour that each missing metre of those is worth
_BEARINGS = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_DIRECTIONS = np.column_stack([np.cos(_BEARINGS), np.sin(_BEARINGS), np.zeros(len(_BEARINGS))])
_DETOURS = np.vstack([np.zeros(3), *(reach * _DIRECTIONS for reach in (0.4, 0.8, 1.2, 1.8))])  # m
_WAY_SHARES = np.linspace(0.1, 1, 8)[:, None, None]
_FLARE_HEIGHT = 1.2  # m under which it sinks at the landing speed
_HURRY, _MAX_HURRY = 1.0, 1.0  # 1/s and m/s: the extra sink rate above that height
_FLOOR_DOUBT = 0.3  # m by which the floor may lie under its estimate
_HASTE, _MAX_HASTE = 0.25, 1.4  # 1/s and m/s: the extra sink rate for each metre beyond that
_RUNAWAY_DEPTH = 20.0  # m under the floor, from which it grows again: the vehicle must be climbing


def urgent_sink_rate(height: float, landing_speed: float) -> float:
    """For a state that is getting worse. One that seems to be under the floor may hide a climb."""
    hurry = min(_HURRY * max(height - _FLARE_HEIGHT, 0.0), _MAX_HURRY)
    haste = min(_HASTE * max(-height - _FLOOR_DOUBT, 0.0), _MAX_HASTE)
    return landing_speed + hurry + haste + _HASTE * max(-height - _RUNAWAY_DEPTH, 0.0)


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
    for frame in surroundings.frames_near(tops):
        x, y, _ = np.abs(frame.to_gate(tops)).T
        beside = np.maximum(y - frame.size[0] / 2 - frame.frame_width, 0.0)
        distance = np.minimum(distance, np.hypot(x, beside))
    return distance
