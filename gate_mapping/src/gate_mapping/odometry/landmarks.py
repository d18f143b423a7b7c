"""Keeps the nearest gates in the filter, and the others aside."""

from __future__ import annotations

import copy
import math

import numpy as np

from gate_mapping.odometry.filter import ATTITUDE, POSITION, STATES, ErrorStateFilter
from gate_mapping.structures import JOINT_COVARIANCE, Structures, map_sigmas
from gate_mapping.view import cross_matrices
from racing_common.geometry import Array
from racing_common.mission import Mission

MAX_GATES = 12  # in the filter at a time

_LOOK_AHEAD = 5.0  # m before the vehicle, the point that those gates are nearest to
_HYSTERESIS = 2.0  # m by which another gate must be nearer to replace one


class Landmarks:
    """A gate that leaves the filter keeps its own covariance, and loses its correlations.

    Flags never enter it. A frame that is not in it moves with any of its structure that is.
    """

    def __init__(self, mission: Mission, belief: ErrorStateFilter) -> None:
        self._structures = Structures(mission.track)
        self._poses = self._structures.places
        self.prior = (
            map_sigmas(mission.track, mission.settings.mapping) ** 2
        )  # of a gate on the map
        self._covariances = np.tile(np.diag(self.prior), (len(self._poses), 1, 1))
        self.last_seen = np.full(len(self._poses), -math.inf)  # stamps, for each of the frames
        count = len(belief.gates)
        self.frames = np.full(count, -1)  # the one in each slot
        for slot, frame in enumerate(np.sort(self._distances(belief).argsort()[:count]).tolist()):
            self._load(belief, slot, frame)
        self._relative = np.zeros((count, 4, len(belief.mean)))
        self._relative[:, :, STATES.size :] = np.eye(4 * count).reshape(count, 4, 4 * count)
        self._relative[:, :3, POSITION.at] = -np.eye(3)
        self._relative[:, 3, ATTITUDE[2].at] = -1.0

    def copy(self) -> Landmarks:
        """An independent copy. It shares the arrays that are replaced whenever they change."""
        other = copy.copy(self)
        other.last_seen = self.last_seen.copy()
        return other

    def follow(self, belief: ErrorStateFilter) -> None:
        """Swaps the filter's farthest gate for a nearer one, if there is one."""
        if len(self.frames) == np.count_nonzero(self._structures.is_detectable):
            return
        distances = self._distances(belief)
        slot = int(distances[self.frames].argmax())
        leaving, limit = self.frames[slot], distances[self.frames[slot]] - _HYSTERESIS
        distances[self.frames] = math.inf
        entering = distances.argmin()
        if distances[entering] < limit:
            self._poses, self._covariances = self.poses(belief), self._covariances.copy()
            self._covariances[leaving] = STATES.gate(slot).block(belief.covariance)
            self._load(belief, slot, int(entering))

    def restart(self, belief: ErrorStateFilter, slot: int, pose: Array, covariance: Array) -> None:
        """Forgets what was known of the gate in a slot, and of the rest of its structure."""
        belief.set_gate(slot, pose, covariance)
        for other in self._partner_slots(self.frames[slot]):
            self._join(belief, other, slot)

    def relative_jacobians(self, belief: ErrorStateFilter) -> Array:
        """For each slot, the derivative (4, states) of the gate's pose as seen from the vehicle."""
        levers = belief.gates[:, :3] - POSITION.of(belief.mean)
        self._relative[:, :3, ATTITUDE.at] = cross_matrices(levers)
        return self._relative

    def relative_covariances(self, belief: ErrorStateFilter) -> Array:
        """For each slot, the covariance (4, 4) of that pose."""
        jacobians = self.relative_jacobians(belief)
        products = jacobians.reshape(-1, len(belief.mean)).dot(belief.covariance)
        covariances: Array = products.reshape(jacobians.shape) @ jacobians.transpose(0, 2, 1)
        return covariances

    def poses(self, belief: ErrorStateFilter) -> Array:
        """(x, y, z, yaw) of all the track's frames."""
        poses = self._poses.copy()
        poses[self.frames] = belief.gates
        self._structures.join(self._is_loaded(), poses)
        return poses

    def covariances(self, belief: ErrorStateFilter) -> Array:
        """`relative_covariances` for all the track's frames."""
        covariances = self._covariances.copy()
        covariances[:, :3, :3] += POSITION.block(belief.covariance)
        covariances[self.frames] = self.relative_covariances(belief)
        self._structures.join(self._is_loaded(), self._poses.copy(), covariances)
        return covariances

    def _load(self, belief: ErrorStateFilter, slot: int, frame: int) -> None:
        self.frames = np.where(np.arange(len(self.frames)) == slot, frame, self.frames)
        belief.set_gate(slot, self._poses[frame], self._covariances[frame])
        for leader in self._partner_slots(frame)[:1]:
            self._join(belief, slot, leader)

    def _join(self, belief: ErrorStateFilter, slot: int, leader: int) -> None:
        pose = self._structures.beside(self.frames[slot], self.frames[leader], belief.gates[leader])
        belief.set_gate(slot, pose, JOINT_COVARIANCE, leader)

    def _partner_slots(self, frame: int) -> list[int]:
        return list(np.flatnonzero(np.isin(self.frames, self._structures.partners(frame))))

    def _is_loaded(self) -> Array:
        return np.bincount(self.frames, minlength=len(self._poses)).astype(bool)

    def _distances(self, belief: ErrorStateFilter) -> Array:
        ahead = POSITION.of(belief.mean) + _LOOK_AHEAD * belief.rotation[:, 0]
        distances: Array = np.sqrt(np.square(self._poses[:, :3] - ahead).sum(axis=1))
        return np.where(self._structures.is_detectable, distances, math.inf)
