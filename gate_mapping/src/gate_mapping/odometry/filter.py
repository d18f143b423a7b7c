"""The error-state Kalman filter: its states, their priors, and the prediction and update steps."""

from __future__ import annotations

import copy
import math

import numpy as np
from scipy.linalg.lapack import dposv

from gate_mapping.odometry.preintegration import Increment, cross_matrix
from racing_common.geometry import (
    GRAVITY,
    UP,
    Array,
    norm,
    quaternion_from_rotation_vector,
    quaternion_product,
    rotation_matrix,
)
from racing_common.signals import State
from racing_common.vehicle import Vehicle

POSITION = slice(0, 3)  # m, in the track's frame
VELOCITY = slice(3, 6)  # m/s
ATTITUDE = slice(6, 9)  # rad, a small turn about the track's axes; its mean is always zero
GYRO_BIAS = slice(9, 12)  # rad/s
FORCE_BIAS = slice(12, 15)  # m/s²
FORCE_NOISE = slice(15, 18)  # m/s², the accelerometer's mean noise over the last step
CAMERA_TURN = slice(18, 21)  # rad about the body's axes, from the stated mount to the true one
TIME_OFFSET = 21  # s from an image's stamp to the exposure of its middle row
READOUT = 22  # s by which a ray is exposed later, per radian that it points down the image
FOCAL_SCALE = 23  # the true focal length over the stated one, less 1
GATE_SCALE = 24  # the gates' true size over the stated one, less 1
ROTOR_DRAG = 25  # 1/s at hover
BODY_DRAG = slice(26, 28)  # 1/m along x and y
WIND = slice(28, 30)  # m/s along x and y
GATES = 30  # from here on, (x, y, z, yaw) of each gate in the filter

_MOTION = slice(0, 9)
_INERTIAL = slice(0, 18)
_GAUGE = np.array([6, 7, 8, GATE_SCALE])  # the states that turn or scale the whole world

# For each group of states: the sigma at the start, and that of its random walk over one second.
_SIGMAS: list[tuple[slice | int, object, object]] = [
    (POSITION, (0.2, 0.2, 0.03), 0.005),
    (VELOCITY, 0.05, 0.02),
    (ATTITUDE, (0.04, 0.04, 0.08), 0.0005),
    (GYRO_BIAS, 0.02, 0.0003),
    (FORCE_BIAS, 0.25, 0.01),
    (CAMERA_TURN, 0.025, 0.0002),
    (TIME_OFFSET, 0.015, 0.0001),
    (READOUT, 0.006, 0.0),
    (FOCAL_SCALE, 0.008, 0.0),
    (GATE_SCALE, 0.035, 0.0002),
    (ROTOR_DRAG, 0.12, 0.002),
    (BODY_DRAG, 0.01, 0.0002),
    (WIND, 1.5, 0.35),
]
_GATE_WALK = 0.01, 0.01, 0.005, 0.003  # m and rad over one second
_SCALE_ERROR = (
    0.002  # √s: the IMU's scale and alignment errors, as noise in proportion to a reading
)
_GRAVITY = -GRAVITY * UP
_IDENTITY = np.eye(3)


class ErrorStateFilter:
    """The vehicle, its sensors' calibration, its drag, the wind, and a few gates."""

    def __init__(self, state: State, vehicle: Vehicle, gate_count: int) -> None:
        self.stamp, self.orientation, self.rotation = state.stamp, state.orientation, state.rotation
        self.rates_body = state.rates_body
        self.image_stamp = -math.inf  # of the last image; `stamp` is its exposure, as then believed
        self.ground = float(state.position[2])  # m, the height of rest; -inf after lift-off
        self.mean = np.zeros(GATES + 4 * gate_count)
        self.mean[POSITION], self.mean[VELOCITY] = state.position, state.velocity
        camera = vehicle.camera
        view_height = math.radians(camera.field_of_view_deg) * camera.height / camera.width
        self.mean[TIME_OFFSET] = camera.time_offset
        self.mean[READOUT] = camera.readout_time / view_height
        self.mean[ROTOR_DRAG], self.mean[BODY_DRAG] = vehicle.drag, vehicle.air.body_drag[:2]

        prior, walk = np.zeros((2, len(self.mean)))
        for states, prior_sigma, walk_sigma in _SIGMAS:
            prior[states], walk[states] = prior_sigma, walk_sigma
        walk[GATES:] = _GATE_WALK * gate_count
        self.covariance, self._walk = np.diag(prior**2), walk**2
        self._moved_with, self._signs = _gauge_effects(gate_count)

    @property
    def gates(self) -> Array:
        """A view (n, 4) of the gates' poses."""
        return self.mean[GATES:].reshape(-1, 4)

    @property
    def state(self) -> State:
        """The vehicle at `stamp`."""
        position, velocity = self.mean[POSITION].copy(), self.mean[VELOCITY].copy()
        return State(self.stamp, position, self.orientation, velocity, self.rates_body)

    def copy(self) -> ErrorStateFilter:
        """An independent filter in the same state."""
        other = copy.copy(self)
        other.mean, other.covariance = self.mean.copy(), self.covariance.copy()
        return other

    def extrapolate(self, stamp: float, increment: Increment) -> State:
        """The vehicle at ``stamp``, given the increment up to then. The filter does not change."""
        mean, span = self.mean, increment.span
        turn, velocity, position = increment.without_biases(mean[GYRO_BIAS], mean[FORCE_BIAS])
        coasting = mean[VELOCITY] + _GRAVITY * (span / 2)
        return State(
            stamp,
            mean[POSITION] + coasting * span + self.rotation.dot(position),
            quaternion_product(self.orientation, turn),
            mean[VELOCITY] + _GRAVITY * span + self.rotation.dot(velocity),
            increment.rates_body - mean[GYRO_BIAS],
        )

    def predict(self, stamp: float, increment: Increment) -> None:
        """Moves on to ``stamp`` by the increment that ends there."""
        span, after = increment.span, self.extrapolate(stamp, increment)
        gained = self.rotation.dot(increment.velocity)
        to_track = (self.rotation + after.rotation) * (span / 2)
        tilting = -cross_matrix(gained)
        transition = np.eye(9, 18)
        transition[VELOCITY, ATTITUDE] = tilting
        transition[VELOCITY, GYRO_BIAS] = tilting.dot(to_track) / -2
        transition[VELOCITY, FORCE_BIAS] = transition[VELOCITY, FORCE_NOISE] = -to_track
        transition[POSITION, 6:] = transition[VELOCITY, 6:] * (span / 2)
        transition[POSITION, VELOCITY] = _IDENTITY * span
        transition[ATTITUDE, GYRO_BIAS] = -to_track

        # The accelerometer's noise is a state, because the drag update sees the same noise again.
        covariance, (turning, across, along) = self.covariance, increment.variances.tolist()
        diagonal = covariance.reshape(-1)[:: len(covariance) + 1]
        covariance[FORCE_NOISE] = covariance[:, FORCE_NOISE] = self.mean[FORCE_NOISE] = 0.0
        diagonal[FORCE_NOISE] = across / span**2, across / span**2, along / span**2
        covariance[_MOTION] = transition.dot(covariance[_INERTIAL])
        covariance[:, _MOTION] = covariance[:, _INERTIAL].dot(transition.T)
        diagonal += self._walk * span
        diagonal[ATTITUDE] += turning + (_SCALE_ERROR * norm(after.rates_body)) ** 2 * span
        diagonal[VELOCITY] += (_SCALE_ERROR * norm(gained - UP * (GRAVITY * span))) ** 2 / span

        self.stamp, self.rates_body = stamp, after.rates_body
        self.mean[POSITION], self.mean[VELOCITY] = after.position, after.velocity
        self.orientation, self.rotation = after.orientation, after.rotation

    def innovate(self, residual: Array, jacobian: Array, noise: Array) -> Innovation:
        """Weighs a measurement's residual. Nothing changes until `update` gets the result."""
        cross = jacobian.dot(self.covariance)
        return Innovation(residual, cross, cross.dot(jacobian.T) + noise)

    def update(self, innovation: Innovation, linearised_at: Array | float = 0.0) -> None:
        """Fuses a measurement. ``linearised_at`` is the correction at which its Jacobian holds.

        No image shows the world's orientation or scale. A plain EKF learns them all the same, from
        its own corrections, as each one moves the point at which the next Jacobian is taken. So,
        as in an invariant EKF, the covariance of a turn or a scaling moves with the estimate.
        """
        covariance = self.covariance - innovation.cross.T.dot(innovation.gain_rows)
        moved = innovation.correction - linearised_at
        transport = moved[self._moved_with] * self._signs
        rows = covariance.take(_GAUGE, axis=0)
        covariance += transport.dot(2 * rows + rows.take(_GAUGE, axis=1).dot(transport.T))
        self.covariance = (covariance + covariance.T) * 0.5
        self.mean, self.orientation = self.corrected(innovation.correction)
        self.rotation = rotation_matrix(self.orientation)

    def corrected(self, correction: Array) -> tuple[Array, Array]:
        """The mean and the orientation that a correction would give."""
        mean = self.mean + correction
        turn = quaternion_from_rotation_vector(mean[ATTITUDE])
        orientation = quaternion_product(turn, self.orientation)
        mean[ATTITUDE] = 0.0
        return mean, orientation / norm(orientation)

    def loosen(self, states: slice, variances: Array | float) -> None:
        """Adds process noise to some states."""
        self.covariance.reshape(-1)[:: len(self.covariance) + 1][states] += variances

    def set_gate(self, slot: int, pose: Array, covariance: Array) -> None:
        """Puts a gate into the filter, independent of all else, in place of another."""
        states = gate_states(slot)
        self.covariance[states] = self.covariance[:, states] = 0.0
        self.mean[states], self.covariance[states, states] = pose, covariance


class Innovation:
    """A residual, weighed by its covariance. If that is singular, it corrects nothing."""

    def __init__(self, residual: Array, cross: Array, covariance: Array) -> None:
        _, solved, failed = dposv(covariance, np.column_stack([cross, residual]))
        if failed:
            solved = np.zeros_like(solved)
        self.cross, self.gain_rows = cross, solved[:, :-1]
        self.correction: Array = residual.dot(self.gain_rows)
        self.squared_distance = math.inf if failed else float(residual.dot(solved[:, -1]))


def _gauge_effects(gate_count: int) -> tuple[Array, Array]:
    """How each state changes with those in `_GAUGE`: by which other state, and with what sign."""
    size = GATES + 4 * gate_count
    sources, signs = np.zeros((size, 4), int), np.zeros((size, 4))
    for x in (POSITION.start, VELOCITY.start, *range(GATES, size, 4)):
        y, z = x + 1, x + 2
        sources[x : z + 1] = [[x, z, y, x], [z, y, x, y], [y, x, z, z]]
        signs[x : z + 1] = [[0, 1, -1, 1], [-1, 0, 1, 1], [1, -1, 0, 1]]
    return sources, signs


def gate_states(slot: int) -> slice:
    """The states of one of the filter's gates."""
    return slice(GATES + 4 * slot, GATES + 4 * slot + 4)
