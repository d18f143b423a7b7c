"""One extended Kalman filter over landmarks and the states that they share."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.blas import dgemm

from gate_mapping.camera_errors import CAMERA_ERRORS
from gate_mapping.states import Layout
from racing_common.geometry import Array, wrap_angle

# The shared states: the camera's errors, and then the odometry's.
STATES = Layout(CAMERA_ERRORS)
ODOMETRY_SCALE = STATES.scalar(0.02, walk=3e-4)  # the logarithm of its distances over true ones
TILT = STATES.vector([math.radians(0.4)] * 2)  # rad, the correction of its attitude about x and y
# m and rad per metre flown, at which landmarks move in its frame
DRIFT = STATES.vector([0.015, 0.015, 0.008, math.radians(0.025)])
SHARED = STATES.size

_WANDERING = TILT.through(DRIFT).at  # first-order Gauss-Markov processes
_TILT_TIME = 5.0  # s, the correlation time of the tilt
_DRIFT_LENGTHS = np.array([100.0, 100.0, 100.0, 500.0])  # m, likewise of the drift rate
_GROWTH = 4  # slots added at a time


def rigid_motion(levers: Array) -> Array:
    """How poses at ``levers`` (n, 3) from a pivot move (n, 4, 4) when it shifts and turns."""
    effect = np.zeros((len(levers), 4, 4))
    effect.reshape(-1, 16)[:, ::5] = 1.0
    effect[:, 0, 3], effect[:, 1, 3] = -levers[:, 1], levers[:, 0]
    return effect


def columns_of(slots: Array) -> Array:
    """The indices in the state vector of the shared states, followed by these landmarks'."""
    return np.concatenate([np.arange(SHARED), (SHARED + 4 * slots[:, None] + np.arange(4)).ravel()])


class GateFilters:
    """The poses (x, y, z, yaw) of landmarks in the odometry frame, each in a numbered slot.

    The odometry's pose is taken as exact, and its drift as a motion of all landmarks. So each
    landmark's covariance is its uncertainty relative to the vehicle, and an update of one corrects
    the others. Without ``share_drift`` there is one independent filter per gate, as in the paper.
    A shared state whose sigma is 0 keeps its value.
    """

    def __init__(self, shared: Array, sigmas: Array, share_drift: bool = True) -> None:
        self.is_used = np.zeros(0, bool)  # for each slot
        self._share_drift = share_drift
        self._state = shared.copy()
        self._joint = np.asfortranarray(np.diag(np.square(sigmas) * share_drift))
        self._steady_variances = np.diag(self._joint)[_WANDERING].copy()
        self._walk = np.square(STATES.walks) * (sigmas > 0)
        self._grow()

    @property
    def shared(self) -> Array:
        """The shared states."""
        return self._state[:SHARED]

    @property
    def poses(self) -> Array:
        """Each slot's pose (n, 4)."""
        return self._state[SHARED:].reshape(-1, 4)

    @property
    def covariances(self) -> Array:
        """Each slot's own covariance (n, 4, 4)."""
        blocks: Array = self._joint[self._blocks]
        return blocks

    def covariance_of(self, columns: Array) -> Array:
        """The joint covariance of some states."""
        covariance: Array = self._joint[columns[:, None], columns]
        return covariance

    def add(self, pose: Array, noise: Array, jacobian: Array | None = None) -> int:
        """Adds a landmark whose error is noise plus ``jacobian`` times the shared states'."""
        if self.is_used.all():
            self._grow()
        slot = int(self.is_used.argmin())
        span = STATES.gate(slot).at
        self.is_used[slot], self._state[span] = True, pose
        if jacobian is not None:
            cross = jacobian @ self._joint[:SHARED]
            self._joint[span], self._joint[:, span] = cross, cross.T
            noise = noise + cross[:, :SHARED] @ jacobian.T
        self._joint[span, span] = noise
        return slot

    def remove(self, slot: int) -> None:
        """Marginalises a landmark out, and frees its slot."""
        span = STATES.gate(slot).at
        self.is_used[slot] = False
        self._joint[span] = self._joint[:, span] = 0.0

    def loosen(self, slot: int, covariance: Array) -> None:
        """Adds process noise to one landmark, which may itself have moved."""
        STATES.gate(slot).block(self._joint)[:] += covariance

    def wander(self, variances: Array) -> None:
        """Adds independent process noise (n, 4) to the landmarks."""
        np.einsum("ii->i", self._joint)[SHARED:] += (variances * self.is_used[:, None]).ravel()

    def predict(self, duration: float, distance: float, pivot: Array, variances: Array) -> None:
        """Lets the odometry drift over ``distance``, turning about the vehicle at ``pivot``.

        It drifts at the estimated rate, plus a random walk with ``variances`` (4,) per metre.
        """
        effects = rigid_motion(self.poses[:, :3] - pivot) * self.is_used[:, None, None]
        if not self._share_drift:
            self._joint[self._blocks] += (effects * variances * distance) @ effects.swapaxes(1, 2)
            return
        effect = np.concatenate([np.zeros((SHARED, 4)), effects.reshape(-1, 4)])
        self._state += effect @ (DRIFT.of(self._state) * distance)
        step = DRIFT.block(self._joint) * distance**2 + np.diag(variances * distance)
        self._add_symmetric(effect, self._joint[:, DRIFT.at] * distance + effect @ (step / 2))

        memory = np.empty(len(self._steady_variances))
        memory[:2], memory[2:] = (
            math.exp(-duration / _TILT_TIME),
            np.exp(-distance / _DRIFT_LENGTHS),
        )
        self._state[_WANDERING] *= memory
        self._joint[_WANDERING] *= memory[:, None]
        self._joint[:, _WANDERING] *= memory
        diagonal = np.einsum("ii->i", self._joint)
        diagonal[_WANDERING] += self._steady_variances * (1 - memory**2)
        diagonal[:SHARED] += self._walk * duration

    def update(
        self, columns: Array, jacobian: Array, innovation: Array, noise: Array, only: int = -1
    ) -> None:
        """Fuses a measurement of the states in ``columns``.

        If ``only`` names a slot, no other state is corrected (a Schmidt update).
        """
        cross = self._joint[:, columns] @ jacobian.T
        spread = jacobian @ cross[columns] + noise
        if only < 0:
            gain = cross @ np.linalg.inv(spread)
            self._state += gain @ innovation
            # Joseph form multiplied out, P - K C' - C K' + K S K', which costs O(n²) and not O(n³).
            self._add_symmetric(gain, gain @ (spread / 2) - cross)
        else:
            span = STATES.gate(only).at
            gain = cross[span] @ np.linalg.inv(spread)
            self._state[span] += gain @ innovation
            rows = self._joint[span] - gain @ cross.T
            self._joint[span], self._joint[:, span] = rows, rows.T
        self.poses[:, 3] = wrap_angle(self.poses[:, 3])

    def _add_symmetric(self, one: Array, other: Array) -> None:
        """Adds ``one @ other.T`` and its transpose in place: a long track's matrix is megabytes."""
        left, right = np.concatenate([one, other], axis=1), np.concatenate([other, one], axis=1)
        self._joint = dgemm(1.0, left, right, 1.0, self._joint, trans_b=True, overwrite_c=True)

    def _grow(self) -> None:
        self.is_used = np.pad(self.is_used, (0, _GROWTH))
        self._state = np.pad(self._state, (0, 4 * _GROWTH))
        self._joint = np.asfortranarray(np.pad(self._joint, (0, 4 * _GROWTH)))
        rows = np.arange(SHARED, len(self._state)).reshape(-1, 4, 1)
        self._blocks = rows, rows.swapaxes(1, 2)
