"""Points the camera at a gate while the vehicle stops, if gates are all that it navigates by."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from racing_common.geometry import wrap_angle, yaw_of
from racing_common.signals import GateMap, Reference, State
from racing_common.track import Track
from racing_common.visibility import Reach, Sightlines

_TURNING_SPEED = 4.0  # m/s, under which the rotors have torque to spare for a turn
_REACH = Reach(1.0, 9.0, 65)
_MAX_ELEVATION = math.radians(35)
_TURN_COST = 0.1  # m of sigma that each radian of turn is worth, as it passes with no gate in view
_RANGE_COST = 0.03  # m of sigma for each metre of range


def watch_a_gate(path: Reference, state: State, gate_map: GateMap, track: Track) -> Reference:
    """``path``, whose slow end looks at the gate that will hold the position best from there."""
    end = path.positions[-1].copy()
    end[2] = max(end[2], state.position[2])  # a landing is planned to far below the floor
    lines = Sightlines(end, gate_map.poses, np.array([min(frame.size) for frame in track.frames]))
    x, y, z = lines.directions.T
    is_level = np.abs(z) < math.sin(_MAX_ELEVATION)
    is_visible = np.isfinite(gate_map.last_seen) & lines.are_within(_REACH) & is_level
    if not is_visible.any():
        return path
    sigmas = np.sqrt(np.einsum("nii->n", gate_map.covariances[:, :3, :3]))
    turns = np.abs(wrap_angle(np.arctan2(y, x) - yaw_of(state.orientation)))
    costs = np.where(is_visible, sigmas + _TURN_COST * turns + _RANGE_COST * lines.ranges, np.inf)
    is_fast = np.linalg.norm(path.velocities, axis=1) > _TURNING_SPEED
    slow_from = len(is_fast) - int(is_fast[::-1].argmax()) if is_fast.any() else 0
    look_at = path.look_at.copy()
    look_at[slow_from:] = gate_map.poses[costs.argmin(), :3]
    return replace(path, look_at=look_at)
