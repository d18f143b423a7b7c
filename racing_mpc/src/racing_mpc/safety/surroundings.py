"""What the vehicle must keep clear of: frames, the room, the floor and the geofence."""

from __future__ import annotations

import math

import numpy as np

from racing_common.anchor import Anchor, frame_poses, start_pose
from racing_common.geometry import Array, norm
from racing_common.mission import Mission
from racing_common.signals import GateMap
from racing_common.track import Gate
from racing_mpc.speed_caps import gate_sigmas

FAR = 2.0  # m; greater clearances are all alike
_MAX_SIGMA = FAR / 3  # m; likewise
_PAD_RADIUS = 0.5  # m round the start, which may be raised


class Surroundings:
    """Points are in the odometry frame. The room and the fence drift with the map's start pose."""

    def __init__(self, mission: Mission) -> None:
        self._track, self._vehicle = track, _ = mission.track, mission.vehicle
        safety = mission.settings.safety
        points = np.vstack([track.start_position, *([g.position, *g.via] for g in track.gates)])
        margin = np.array([safety.fence_margin, safety.fence_margin, safety.ceiling_margin])
        self._fence = points.min(axis=0) - margin, points.max(axis=0) + margin
        self._mission, self._poses = mission, frame_poses(track)
        self._gate_map: GateMap | None = None
        self._to_track = Anchor(0.0, np.zeros(3))

    def add_gate_map(self, gate_map: GateMap) -> bool:
        """Takes the next gate map; false if it is not finite or is of another track."""
        total = gate_map.poses.sum() + gate_map.covariances.sum() + gate_map.start_pose.sum()
        if gate_map.poses.shape != self._poses.shape or not math.isfinite(total):
            return False
        self._gate_map, self._poses = gate_map, gate_map.poses
        self._to_track = Anchor.between(gate_map.start_pose, start_pose(self._track))
        return True

    def height(self, position: Array) -> float:
        """How far the vehicle is above where it would stand on the floor or the start pad."""
        point, pad = self._to_track.points(position), self._track.start_position
        surface = pad[2] if norm((point - pad)[:2]) < _PAD_RADIUS else 0.0
        return float(point[2] - surface - self._vehicle.ground_clearance)

    def floor_distance(self, points: Array) -> Array:
        """The height of points (..., 3) above the floor."""
        return self._to_track.points(points)[..., 2]

    def fence_distance(self, points: Array) -> Array:
        """How far points (..., 3) lie inside the geofence, a box round the track."""
        in_track, (low, high) = self._to_track.points(points), self._fence
        distance: Array = np.minimum(in_track - low, high - in_track).min(axis=-1)
        return distance

    def room_distance(self, points: Array) -> Array:
        """The distance from points (..., 3) to the nearest wall, ceiling or obstacle."""
        return self._track.free_distance(self._to_track.points(points))

    def clearance(self, points: Array) -> Array:
        """The distance from points (..., 3) to a frame or to the room, up to `FAR`."""
        distance = np.minimum(self.room_distance(points), FAR)
        for frame, _ in self.frames_near(points):
            distance = np.minimum(distance, frame.clearance(points))
        return distance

    def frames_near(self, points: Array) -> list[tuple[Gate, float]]:
        """The frames that may stand within `FAR` of points (..., 3), each with its sigma (m)."""
        level, centres = points.reshape(-1, 3)[:, :2], self._poses[:, :2]
        gaps = centres - np.clip(centres, level.min(axis=0), level.max(axis=0))
        near = np.flatnonzero(np.hypot(*gaps.T) < self._track.frame_radii + FAR)
        sigmas = np.zeros(len(centres))
        if self._gate_map is not None:
            sigmas = np.minimum(gate_sigmas(self._mission, self._gate_map), _MAX_SIGMA)
        return [
            (self._track.frames[index].moved_to(pose[:3], pose[3]), sigmas[index])
            for index, pose in zip(near.tolist(), self._poses[near])
        ]
