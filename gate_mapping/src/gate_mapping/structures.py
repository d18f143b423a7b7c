"""What the track says about its frames beyond their places: which are seen, and which joined."""

from __future__ import annotations

import numpy as np

from racing_common.anchor import frame_poses
from racing_common.gate import Shape
from racing_common.geometry import Array
from racing_common.settings import MappingSettings
from racing_common.track import Track

# m² and rad² by which two frames of one structure stand differently off the map
JOINT_COVARIANCE = np.diag(np.square([0.04, 0.04, 0.1, 0.03]))
_MIN_SIGMA = 0.15  # m, however good the map, since the vehicle is put on its start by hand
_MIN_HEADING_SIGMA = 0.05  # rad, however good the map


def map_sigmas(track: Track, settings: MappingSettings) -> Array:
    """How far (x, y, z, yaw) a gate may be from its place: the track's figure, or the setting."""
    sigmas, stated = np.array(settings.prior_sigma), track.map_sigma
    if stated is None:
        return sigmas
    stated = max(stated, _MIN_SIGMA)
    heading = min(sigmas[3], max(_MIN_HEADING_SIGMA, stated / track.gate_size[0]))
    return np.array([stated, stated, min(stated, sigmas[2]), heading])


class Structures:
    """The frames of one structure, such as a stack, share their shift and turn from the map."""

    def __init__(self, track: Track) -> None:
        self.places = frame_poses(track)
        self.is_detectable = np.array([frame.is_detectable for frame in track.frames], bool)
        self.is_round = np.array([frame.shape is Shape.ROUND for frame in track.frames], bool)
        self.pitches = np.array([frame.pitch for frame in track.frames])  # rad
        self._of = np.array(track.structure_of)
        self._has_joints = len(track.structures) < len(track.frames)

    def partners(self, frame: int) -> Array:
        """The other frames of its structure."""
        members = np.flatnonzero(self._of == self._of[frame])
        others: Array = members[members != frame]
        return others

    def beside(self, frames: Array | int, leaders: Array | int, leader_poses: Array) -> Array:
        """The poses of ``frames``, if the ``leaders`` of their structures have these poses."""
        poses: Array = leader_poses + (self.places[frames] - self.places[leaders])
        return poses

    def join(self, is_known: Array, poses: Array, covariances: Array | None = None) -> None:
        """Moves each frame that is not known with a known one of its structure, in place."""
        if not self._has_joints:
            return
        leader_of = np.full(len(self._of), -1)
        leader_of[self._of[is_known]] = np.flatnonzero(is_known)
        frames = np.flatnonzero(~is_known & (leader_of[self._of] >= 0))
        leaders = leader_of[self._of[frames]]
        poses[frames] = self.beside(frames, leaders, poses[leaders])
        if covariances is not None:
            covariances[frames] = covariances[leaders] + JOINT_COVARIANCE
