"""Where to come down."""

from __future__ import annotations

import math

from racing_common.geometry import Array
from racing_common.mission import Mission
from racing_common.signals import GateMap

_GAP = 0.7  # m between the rotors and a frame on the way down


def landing_spot(mission: Mission, gate_map: GateMap | None, position: Array) -> Array:
    """A point near ``position`` with no frame under it, reached along that frame's axis."""
    if gate_map is None:
        return position
    reach = mission.vehicle.radius + _GAP
    for frame in mission.track.with_frames(gate_map.poses).frames:
        x, y, _ = frame.to_gate(position)
        if abs(x) < reach and abs(y) < frame.size[0] / 2 + frame.frame_width + reach:
            position = position + (math.copysign(reach, x) - x) * frame.normal
    return position
