"""The error-state Kalman filter: its states, their priors, and the prediction and update steps."""

from __future__ import annotations

import copy
import math
from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dposv

from gate_mapping.camera_errors import (
    CAMERA_ERRORS,
    GATE_SCALE,
    TIME_OFFSET,
    stated_errors,
)
from gate_mapping.states import Layout, Vector, laid_out
from racing_common.geometry import (
    GRAVITY,
    UP,
    Array,
    norm,
    quaternion_from_rotation_vector,
    quaternion_product,
    rotation_matrix,
)
from racing_common.inertial.preintegration import Increment, Preintegrator, cross_matrix
from racing_common.signals import State
from racing_common.vehicle import Vehicle

STATES = Layout(CAMERA_ERRORS)
POSITION = STATES.vector([0.2, 0.2, 0.03], walk=0.005)  # m, in the track's frame
VELOCITY = STATES.vector([0.05] * 3, walk=0.02)  # m/s
# rad, a small turn about the track's axes; its mean is always zero
ATTITUDE = STATES.vector([0.04, 0.04, 0.08], walk=0.0005)
GYRO_BIAS = STATES.vector([0.02] * 3, walk=0.0003)  # rad/s
FORCE_BIAS = STATES.vector([0.25] * 3, walk=0.01)  # m/s²
FORCE_NOISE = STATES.vector([0.0] * 3)  # m/s², the accelerometer's mean noise over the last step
GYRO_SCALE = STATES.scalar(0.05)  # the share of a reading that is too much
ROTOR_DRAG = STATES.scalar(0.12, walk=0.002)  # 1/s at hover
BODY_DRAG = STATES.vector([0.01] * 2, walk=0.0002)  # 1/m along x and y
WIND = STATES.vector([1.5] * 2, walk=0.35)  # m/s along x and y

_MOTION = POSITION.through(ATTITUDE).at
_GAUGE = np.r_[ATTITUDE.at, GATE_SCALE.at]  # the states that turn or scale the whole world
_GATE_WALK = 0.01, 0.01, 0.005, 0.003  # m and rad over one second
_SCALE_ERROR = (
    0.002  # √s: the IMU's scale and alignment errors, as noise in proportion to a reading
)
_CLEAR_TURN = 8.0  # sigmas of noise; a smaller turn would teach it that the gyroscope exaggerates
_BEND = 0.5  # of a change of rates times its span: the sigma of the turn that it adds
_DELAY_SIGMA = 0.07  # s, as a plain camera's images are stamped when they arrive
_IDENTITY = np.eye(3)


class ErrorStateFilter:
    """The vehicle, its sensors' calibration, its drag, the wind, and a few gates."""

    def __init__(self, state: State, vehicle: Vehicle, gate_count: int) -> None:
        self.stamp, self.orientation, self.rotation = state.stamp, state.orientation, state.rotation
        self.rates_body = state.rates_body
        self.pointing_variance = 0.0  # rad², of the attitude at that exposure; see `expose`
        self.image_stamp = -math.inf  # of the last image; `stamp` is its exposure, as then believed
        self.is_resting = False
        self.ground = float(state.position[2])  # m, the height of rest; -inf after lift-off
        stated = stated_errors(vehicle.camera)
        stated.update({POSITION: state.position, VELOCITY: state.velocity})
        stated.update({ROTOR_DRAG: vehicle.drag, BODY_DRAG: np.array(vehicle.air.body_drag[:2])})
        self.mean = laid_out(STATES.size + 4 * gate_count, stated)
        self.covariance = np.diag(np.append(STATES.sigmas, np.zeros(4 * gate_count)) ** 2)
        self.covariance[TIME_OFFSET.at, TIME_OFFSET.at] = _DELAY_SIGMA**2
        self._walk = np.append(STATES.walks, _GATE_WALK * gate_count) ** 2
        self._moved_with, self._signs = _gauge_effects(gate_count)

    @property
    def gates(self) -> Array:
        """A view (n, 4) of the gates' poses."""
        return self.mean[STATES.size :].reshape(-1, 4)

    @property
    def state(self) -> State:
        """The vehicle at `stamp`."""
        position, velocity = POSITION.of(self.mean).copy(), VELOCITY.of(self.mean).copy()
        return State(self.stamp, position, self.orientation, velocity, self.rates_body)

    def copy(self) -> ErrorStateFilter:
        """An independent filter in the same state."""
        other = copy.copy(self)
        other.mean, other.covariance = self.mean.copy(), self.covariance.copy()
        return other

    def extrapolate(self, stamp: float, increment: Increment) -> State:
        """The vehicle at ``stamp``, given the increment up to then. The filter does not change."""
        bias, excess = GYRO_BIAS.of(self.mean), GYRO_SCALE.of(self.mean)
        error = bias + excess * increment.mean_rates_body
        state = increment.carry(self.state, stamp, error, FORCE_BIAS.of(self.mean))
        return replace(state, rates_body=self._true_rates(increment.rates_body))

    def predict(self, stamp: float, increment: Increment) -> None:
        """Moves on to ``stamp`` by the increment that ends there."""
        span, after = increment.span, self.extrapolate(stamp, increment)
        gained = self.rotation.dot(increment.velocity)
        to_track = (self.rotation + after.rotation) * (span / 2)
        tilting = -cross_matrix(gained)
        transition = np.eye(STATES.size)
        transition[VELOCITY.at, ATTITUDE.at] = tilting
        transition[VELOCITY.at, GYRO_BIAS.at] = tilting.dot(to_track) / -2
        transition[VELOCITY.at, FORCE_BIAS.at] = transition[VELOCITY.at, FORCE_NOISE.at] = -to_track
        transition[POSITION.at] += transition[VELOCITY.at] * (span / 2)
        transition[POSITION.at, VELOCITY.at] = _IDENTITY * span
        transition[ATTITUDE.at, GYRO_BIAS.at] = -to_track
        rates = increment.mean_rates_body
        if norm(rates * span) ** 2 > _CLEAR_TURN**2 * increment.variances[0]:
            transition[_MOTION, GYRO_SCALE.at] = transition[_MOTION, GYRO_BIAS.at].dot(rates)

        # The accelerometer's noise is a state, because the drag update sees the same noise again.
        covariance, (turning, across, along) = self.covariance, increment.variances.tolist()
        diagonal = covariance.reshape(-1)[:: len(covariance) + 1]
        covariance[FORCE_NOISE.at] = covariance[:, FORCE_NOISE.at] = self.mean[FORCE_NOISE.at] = 0.0
        diagonal[FORCE_NOISE.at] = across / span**2, across / span**2, along / span**2
        covariance[_MOTION] = transition[_MOTION].dot(covariance[: STATES.size])
        covariance[:, _MOTION] = covariance[:, : STATES.size].dot(transition[_MOTION].T)
        diagonal += self._walk * span
        diagonal[ATTITUDE.at] += turning + (_SCALE_ERROR * norm(after.rates_body)) ** 2 * span
        diagonal[VELOCITY.at] += (_SCALE_ERROR * norm(gained - UP * (GRAVITY * span))) ** 2 / span

        self.stamp, self.rates_body = stamp, after.rates_body
        self.mean[POSITION.at], self.mean[VELOCITY.at] = after.position, after.velocity
        self.orientation, self.rotation = after.orientation, after.rotation

    def expose(self, image_stamp: float, imu: Preintegrator) -> None:
        """Prepares for an image that was exposed at about `stamp`.

        While its delay is unknown, the rates at one instant say little about how the view moves
        with that delay. So they are averaged over the likely delays, as by sigma points, and the
        turn that this average leaves unexplained counts as noise.
        """
        reach = max(math.sqrt(3 * TIME_OFFSET.variance(self.covariance)), imu.noise.period / 2)
        ends = max(self.stamp - reach, imu.oldest), min(self.stamp + reach, imu.newest)
        before, after = (imu.between(*sorted([self.stamp, end])).mean_rates_body for end in ends)
        self.image_stamp, self.rates_body = image_stamp, self._true_rates((before + after) / 2)
        self.pointing_variance = (_BEND * reach * norm(after - before)) ** 2

    def _true_rates(self, reading: Array) -> Array:
        rates: Array = reading * (1 - GYRO_SCALE.of(self.mean)) - GYRO_BIAS.of(self.mean)
        return rates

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
        turn = quaternion_from_rotation_vector(ATTITUDE.of(mean))
        orientation = quaternion_product(turn, self.orientation)
        mean[ATTITUDE.at] = 0.0
        return mean, orientation / norm(orientation)

    def loosen(self, variable: Vector, variances: Array | float) -> None:
        """Adds process noise to some states."""
        self.covariance.reshape(-1)[:: len(self.covariance) + 1][variable.at] += variances

    def set_gate(self, slot: int, pose: Array, noise: Array, leader: int | None = None) -> None:
        """Puts a gate in a slot. Its error is ``noise``, plus that of the one in ``leader``."""
        states, covariance = STATES.gate(slot).at, self.covariance
        if leader is None:
            covariance[states] = covariance[:, states] = 0.0
        else:
            covariance[states] = covariance[STATES.gate(leader).at]
            covariance[:, states] = covariance[:, STATES.gate(leader).at]
        self.mean[states] = pose
        covariance[states, states] += noise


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
    size = STATES.size + 4 * gate_count
    sources, signs = np.zeros((size, 4), int), np.zeros((size, 4))
    for x in (POSITION[0].at, VELOCITY[0].at, *range(STATES.size, size, 4)):
        y, z = x + 1, x + 2
        sources[x : z + 1] = [[x, z, y, x], [z, y, x, y], [y, x, z, z]]
        signs[x : z + 1] = [[0, 1, -1, 1], [-1, 0, 1, 1], [1, -1, 0, 1]]
    return sources, signs
