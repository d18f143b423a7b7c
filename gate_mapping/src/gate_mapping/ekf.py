"""One extended Kalman filter over landmarks and the states that they share."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.blas import dgemm

from racing_common.geometry import Array, wrap_angle

# The shared states come first in the state vector.
ROTATION = slice(0, 3)  # rad, the rotation vector from the camera's nominal mount, in the body
TIME_OFFSET = 3  # s from an image's stamp to the exposure of its middle row
READOUT = 4  # s from the top row to the bottom row
FOCAL = 5  # the relative error of the focal length
GATE_SCALE = 6  # the logarithm of the gates' true size over the track file's
ODOMETRY_SCALE = 7  # the logarithm of the odometry's distances over true ones
TILT = slice(8, 10)  # rad, the correction of the odometry's attitude about its x and y
DRIFT = slice(10, 14)  # m and rad per metre flown, at which landmarks move in the odometry frame
SHARED = 14

_WANDERING = slice(TILT.start, DRIFT.stop)  # first-order Gauss-Markov processes
_TILT_TIME = 5.0  # s, the correlation time of the tilt
_DRIFT_LENGTHS = np.array([100.0, 100.0, 100.0, 500.0])  # m, likewise of the drift rate
# Per √s. The calibration may change slowly, as clocks drift and an odometry's scale wanders.
_CALIBRATION_WALK = np.array([1e-4, 1e-4, 1e-4, 1e-4, 0.0, 0.0, 0.0, 3e-4])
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
        self._walk = np.square(_CALIBRATION_WALK) * (sigmas[: _WANDERING.start] > 0)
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
        span = _span(slot)
        self.is_used[slot], self._state[span] = True, pose
        if jacobian is not None:
            cross = jacobian @ self._joint[:SHARED]
            self._joint[span], self._joint[:, span] = cross, cross.T
            noise = noise + cross[:, :SHARED] @ jacobian.T
        self._joint[span, span] = noise
        return slot

    def remove(self, slot: int) -> None:
        """Marginalises a landmark out, and frees its slot."""
        span = _span(slot)
        self.is_used[slot] = False
        self._joint[span] = self._joint[:, span] = 0.0

    def loosen(self, slot: int, covariance: Array) -> None:
        """Adds process noise to one landmark, which may itself have moved."""
        self._joint[_span(slot), _span(slot)] += covariance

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
        self._state += effect @ (self._state[DRIFT] * distance)
        step = self._joint[DRIFT, DRIFT] * distance**2 + np.diag(variances * distance)
        self._add_symmetric(effect, self._joint[:, DRIFT] * distance + effect @ (step / 2))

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
        diagonal[: _WANDERING.start] += self._walk * duration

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
            span = _span(only)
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


def _span(slot: int) -> slice:
    return slice(SHARED + 4 * slot, SHARED + 4 * slot + 4)
