"""From a real odometry source to what the flight nodes expect of ``odometry``."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from racing_common.errors import InputError
from racing_common.geometry import (
    UP,
    Array,
    norm,
    quaternion_from_euler,
    quaternion_from_rotation_vector,
    quaternion_product,
    rotation_matrix,
    yaw_of,
)
from racing_common.hardware import Axes, Hardware, TwistFrame
from racing_common.history import StateHistory
from racing_common.inertial.propagator import InertialPropagator
from racing_common.mission import Mission
from racing_common.signals import ControllerStatus, Imu, Phase, State
from racing_common.vehicle import Vehicle

HALF_ROLL = np.array([0.0, 1.0, 0.0, 0.0])  # the turn between forward-left-up and -right-down
_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])
_LEVELLING_SAMPLES = 30  # of odometry over which gravity is averaged
_MAX_JUMPS, _JUMP_WINDOW = 3, 2.0  # so many within so many seconds, and the source is not trusted
_IMU_TIMEOUT = 0.05  # s
_TWIST_MEMORY = 0.1  # the share of each new comparison in the running errors
_TWIST_TOLERANCE = 0.4  # m/s


def hardware_of(vehicle: Vehicle) -> Hardware:
    """The section that a real flight can't do without."""
    if vehicle.hardware is None:
        raise InputError(
            f"vehicle '{vehicle.name}' has no 'hardware' section; start from a copy of upboard.yaml"
        )
    return vehicle.hardware


def reorient_imu(imu: Imu, axes: Axes) -> Imu:
    """A sample along the sensor's axes as one along the body's, or the other way round."""
    if axes is Axes.FORWARD_LEFT_UP:
        return imu
    return Imu(imu.stamp, imu.rates_body * (1, -1, -1), imu.specific_force_body * (1, -1, -1))


class TwistCheck:
    """Finds out which frame a source's velocity is in, by comparing it with its positions."""

    def __init__(self, configured: TwistFrame) -> None:
        self.frame = configured
        self._errors = dict.fromkeys(TwistFrame, 0.0)
        self._last: State | None = None

    def velocity(self, raw: State) -> Array:
        """The velocity in the reference frame, for odometry as the source sent it."""
        last, self._last = self._last, raw
        if last is not None and 0 < raw.stamp - last.stamp < 0.15:
            moved = (raw.position - last.position) / (raw.stamp - last.stamp)
            for frame, error in self._errors.items():
                claimed = (_in_reference(last, frame) + _in_reference(raw, frame)) / 2
                self._errors[frame] += _TWIST_MEMORY * (min(norm(claimed - moved), 3.0) - error)
            if self._errors[self.frame] > min(self._errors.values()) + _TWIST_TOLERANCE:
                self.frame = min(self._errors, key=self._errors.__getitem__)
        return _in_reference(raw, self.frame)


def _in_reference(raw: State, frame: TwistFrame) -> Array:
    return raw.rotation @ raw.velocity if frame is TwistFrame.BODY else raw.velocity


class OdometryAdapter:
    """Levels the source, anchors the track at the vehicle, and carries it forward with the IMU.

    While the controller is idle, the vehicle stands at the track's start by definition. In flight,
    a jump of the source is taken out, and a source that has lost track is replaced by the IMU for
    ``coast_time``. After that nothing comes out, and the vehicle is landed.
    """

    def __init__(self, mission: Mission) -> None:
        self.is_tracking = True  # as the source says of itself
        self._mission, self._hardware = mission, hardware_of(mission.vehicle)
        self._twist = TwistCheck(self._hardware.twist_frame)
        self._inertial, self._history = InertialPropagator(), StateHistory()
        self._imu: Imu | None = None
        self._ups: deque[Array] = deque(maxlen=_LEVELLING_SAMPLES)
        self._turn: Array | None = None  # with the shift, from the source's frame to ours
        self._shift = np.zeros(3)
        self._is_idle = False
        self._raw_position = np.full(3, np.nan)
        self._accepted = self._sent = -math.inf  # stamps
        self._jumps: deque[float] = deque([-math.inf] * _MAX_JUMPS, _MAX_JUMPS)

    def add_status(self, status: ControllerStatus) -> None:
        """Learns whether the vehicle is waiting on the ground."""
        self._is_idle = status.phase is Phase.IDLE

    def add_imu(self, raw: Imu) -> State | None:
        """Takes a sample along the sensor's axes; returns odometry, at the control rate."""
        if not raw.is_finite():
            return None
        self._imu = reorient_imu(raw, self._hardware.imu_axes)
        self._inertial.add_imu(self._imu)
        is_due = abs(raw.stamp - self._sent) * self._mission.settings.mpc.rate > 0.9
        return self._output() if is_due else None

    def add_odometry(self, raw: State) -> State | None:
        """Takes odometry as the source sent it. Returns it only if the IMU has gone silent."""
        is_frozen = np.array_equal(raw.position, self._raw_position) and not self._is_idle
        if not (self.is_tracking and raw.is_finite()) or is_frozen or self._imu is None:
            return None
        self._raw_position = raw.position
        body = replace(raw, velocity=self._twist.velocity(raw), rates_body=self._imu.rates_body)
        has_imu = raw.stamp - self._imu.stamp < _IMU_TIMEOUT
        if not has_imu:
            body = replace(body, rates_body=raw.rates_body)
        if self._hardware.odometry_axes is Axes.FORWARD_RIGHT_DOWN:
            rates = body.rates_body * (1 if has_imu else (1, -1, -1))
            body = replace(
                body, orientation=quaternion_product(raw.orientation, HALF_ROLL), rates_body=rates
            )

        if self._turn is None or self._is_idle:
            self._anchor(body, self._imu)
        else:
            self._take_out_jump(body)
        if self._turn is None or raw.stamp - self._jumps[0] < _JUMP_WINDOW:
            return None
        self._accepted = raw.stamp
        self._inertial.correct(self._placed(body))
        return None if has_imu else self._output()

    def fault(self, now: float) -> str | None:
        """What is wrong with the sources, if anything."""
        if self._imu is None or now - self._imu.stamp > self._hardware.coast_time:
            return "no IMU: check its topic and its clock"
        if not self.is_tracking:
            return "the odometry has lost track: keep its camera over a textured, lit floor"
        if now - self._jumps[-1] < _JUMP_WINDOW:
            return "the odometry jumped"
        if now - self._accepted > self._hardware.coast_time:
            return "no odometry: check its topic and its clock"
        if self._twist.frame is not self._hardware.twist_frame:
            return (
                f"velocities disagree with positions: set twist_frame to {self._twist.frame.value}"
            )
        return None

    def _output(self) -> State | None:
        state = self._inertial.state
        if state is None or state.stamp == self._sent:
            return None
        self._sent = state.stamp
        self._history.add(state)
        return state if state.stamp - self._accepted < self._hardware.coast_time else None

    def _anchor(self, body: State, imu: Imu) -> None:
        level = quaternion_from_euler()
        if not self._hardware.odometry_is_level:
            self._ups.append(body.rotation @ imu.specific_force_body)
            if len(self._ups) < _LEVELLING_SAMPLES:
                return
            level = _turn_to_vertical(np.mean(self._ups, axis=0))
        track, upright = self._mission.track, quaternion_product(level, body.orientation)
        heading = quaternion_from_euler(yaw=track.start_yaw - yaw_of(upright))
        resting = track.start_position + self._mission.vehicle.ground_clearance * UP
        self._place(body, resting, quaternion_product(heading, upright))

    def _take_out_jump(self, body: State) -> None:
        expected = self._history.at(body.stamp) or self._history.latest
        threshold = self._mission.settings.safety.odometry_jump / 2  # before the controller's own
        if expected is not None and expected.jumps_to(self._placed(body), threshold):
            self._jumps.append(body.stamp)
            span = body.stamp - expected.stamp
            self._place(body, expected.position + expected.velocity * span, expected.orientation)

    def _place(self, body: State, position: Array, orientation: Array) -> None:
        """Sets the frame change so that ``body`` comes out at this pose."""
        turn = quaternion_product(orientation, body.orientation * _CONJUGATE)
        self._turn = turn / norm(turn)
        self._shift = position - rotation_matrix(self._turn) @ body.position

    def _placed(self, body: State) -> State:
        assert self._turn is not None
        rotation = rotation_matrix(self._turn)
        return State(
            body.stamp,
            rotation @ body.position + self._shift,
            quaternion_product(self._turn, body.orientation),
            rotation @ body.velocity,
            body.rates_body,
        )


def _turn_to_vertical(up: Array) -> Array:
    axis = np.cross(up, UP)
    if norm(axis) < 1e-9:
        return quaternion_from_euler() if up[2] > 0 else HALF_ROLL
    return quaternion_from_rotation_vector(axis / norm(axis) * math.atan2(norm(axis), up[2]))
