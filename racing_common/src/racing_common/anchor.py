"""A rigid transform between two gravity-aligned frames: a rotation about z and a translation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from racing_common.geometry import (
    Array,
    quaternion_from_euler,
    quaternion_product,
    wrap_angle,
    yaw_rotation,
)
from racing_common.signals import GateMap, State
from racing_common.track import Track


@dataclass(frozen=True, eq=False)
class Anchor:
    """Takes a point p to ``R(yaw) p + shift``."""

    yaw: float  # rad
    shift: Array  # m

    @classmethod
    def between(cls, source_pose: Array, target_pose: Array) -> Anchor:
        """The transform that takes one pose (x, y, z, yaw) to another."""
        yaw = wrap_angle(float(target_pose[3] - source_pose[3]))
        return cls(yaw, target_pose[:3] - yaw_rotation(yaw) @ source_pose[:3])

    @cached_property
    def _rotation(self) -> Array:
        return yaw_rotation(self.yaw)

    def points(self, points: Array) -> Array:
        """Transforms points (..., 3)."""
        moved: Array = points @ self._rotation.T + self.shift
        return moved

    def state(self, state: State) -> State:
        """Transforms a vehicle's state."""
        return State(
            state.stamp,
            self.points(state.position),
            quaternion_product(quaternion_from_euler(yaw=self.yaw), state.orientation),
            self._rotation @ state.velocity,
            state.rates_body,
        )

    def poses(self, poses: Array) -> Array:
        """Transforms poses (n, 4)."""
        return np.column_stack([self.points(poses[:, :3]), wrap_angle(poses[:, 3] + self.yaw)])


def start_pose(track: Track) -> Array:
    """The start as (x, y, z, yaw)."""
    return np.append(track.start_position, track.start_yaw)


def frame_poses(track: Track) -> Array:
    """Each physical gate as (x, y, z, yaw)."""
    return np.array([[*frame.position, frame.yaw] for frame in track.frames])


def estimated_track(track: Track, gate_map: GateMap) -> Track:
    """The map as a track, with drift taken out so that its start is ``track``'s again."""
    poses = Anchor.between(gate_map.start_pose, start_pose(track)).poses(gate_map.poses)
    poses[:, 2] = np.maximum(poses[:, 2], [frame.half_height() for frame in track.frames])
    return track.with_frames(poses)
