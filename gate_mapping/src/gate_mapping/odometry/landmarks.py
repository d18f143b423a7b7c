"""Keeps the nearest gates in the filter, and the others aside."""

from __future__ import annotations

import copy
import math

import numpy as np

from gate_mapping.identity import map_sigmas
from gate_mapping.odometry.filter import ATTITUDE, POSITION, STATES, ErrorStateFilter
from gate_mapping.view import cross_matrices
from racing_common.anchor import frame_poses
from racing_common.geometry import Array
from racing_common.mission import Mission

MAX_GATES = 12  # in the filter at a time

_LOOK_AHEAD = 5.0  # m before the vehicle, the point that those gates are nearest to
_HYSTERESIS = 2.0  # m by which another gate must be nearer to replace one


class Landmarks:
    """A gate that leaves the filter keeps its own covariance, and loses its correlations."""

    def __init__(self, mission: Mission, belief: ErrorStateFilter) -> None:
        self._poses = frame_poses(mission.track)
        self.prior = (
            map_sigmas(mission.track, mission.settings.mapping) ** 2
        )  # of a gate on the map
        self._covariances = np.tile(np.diag(self.prior), (len(self._poses), 1, 1))
        self.last_seen = np.full(len(self._poses), -math.inf)  # stamps, for each of the frames
        count = len(belief.gates)
        self.frames = np.sort(self._distances(belief).argsort()[:count])  # the one in each slot
        for slot, frame in enumerate(self.frames):
            belief.set_gate(slot, self._poses[frame], self._covariances[frame])
        self._relative = np.zeros((count, 4, len(belief.mean)))
        self._relative[:, :, STATES.size :] = np.eye(4 * count).reshape(count, 4, -1)
        self._relative[:, :3, POSITION.at] = -np.eye(3)
        self._relative[:, 3, ATTITUDE[2].at] = -1.0

    def copy(self) -> Landmarks:
        """An independent copy. It shares the arrays that are replaced whenever they change."""
        other = copy.copy(self)
        other.last_seen = self.last_seen.copy()
        return other

    def follow(self, belief: ErrorStateFilter) -> None:
        """Swaps the filter's farthest gate for a nearer one, if there is one."""
        if len(self.frames) == len(self._poses):
            return
        distances = self._distances(belief)
        slot = int(distances[self.frames].argmax())
        leaving, limit = self.frames[slot], distances[self.frames[slot]] - _HYSTERESIS
        distances[self.frames] = math.inf
        entering = distances.argmin()
        if distances[entering] < limit:
            self._poses, self._covariances = self._poses.copy(), self._covariances.copy()
            self._poses[leaving] = belief.gates[slot]
            self._covariances[leaving] = STATES.gate(slot).block(belief.covariance)
            self.frames = np.where(self.frames == leaving, entering, self.frames)
            belief.set_gate(slot, self._poses[entering], self._covariances[entering])

    def relative_jacobians(self, belief: ErrorStateFilter) -> Array:
        """For each slot, the derivative (4, states) of the gate's pose as seen from the vehicle."""
        levers = belief.gates[:, :3] - POSITION.of(belief.mean)
        self._relative[:, :3, ATTITUDE.at] = cross_matrices(levers)
        return self._relative

    def relative_covariances(self, belief: ErrorStateFilter) -> Array:
        """For each slot, the covariance (4, 4) of that pose."""
        jacobians = self.relative_jacobians(belief)
        products = jacobians.reshape(4 * len(jacobians), -1).dot(belief.covariance)
        covariances: Array = products.reshape(jacobians.shape) @ jacobians.transpose(0, 2, 1)
        return covariances

    def poses(self, belief: ErrorStateFilter) -> Array:
        """(x, y, z, yaw) of all the track's frames."""
        poses = self._poses.copy()
        poses[self.frames] = belief.gates
        return poses

    def covariances(self, belief: ErrorStateFilter) -> Array:
        """`relative_covariances` for all the track's frames."""
        covariances = self._covariances.copy()
        covariances[:, :3, :3] += POSITION.block(belief.covariance)
        covariances[self.frames] = self.relative_covariances(belief)
        return covariances

    def _distances(self, belief: ErrorStateFilter) -> Array:
        ahead = POSITION.of(belief.mean) + _LOOK_AHEAD * belief.rotation[:, 0]
        distances: Array = np.sqrt(np.square(self._poses[:, :3] - ahead).sum(axis=1))
        return distances
