"""From a real odometry source and IMU to what the flight nodes expect of them."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from racing_common.advice import OdometryAdvice
from racing_common.errors import InputError
from racing_common.geometry import (
    UP,
    Array,
    norm,
    quaternion_from_euler,
    quaternion_from_rotation_vector,
    quaternion_product,
    yaw_of,
)
from racing_common.hardware import Hardware
from racing_common.history import StateHistory
from racing_common.inertial.propagator import InertialPropagator
from racing_common.inertial.restamping import Restamper
from racing_common.inertial.sensor_frame import SensorFrame
from racing_common.mission import Mission
from racing_common.poses.jumps import JumpRemover
from racing_common.signals import ControllerStatus, Imu, Phase, State
from racing_common.timeline import Timeline
from racing_common.vehicle import Vehicle
from racing_onboard.sensor_agreement import AlignmentCheck, TwistCheck, gravity_fault

_LEVELLING_SAMPLES = 30  # of odometry over which gravity is averaged
_GRAVITY_TIME = 0.3  # s over which the accelerometer is averaged for the check at rest
_MAX_JUMPS, _JUMP_WINDOW = 3, 2.0  # so many within so many seconds, and the source is not trusted
_STAMP_ERROR = 0.025  # s of flight that are not taken for a jump
_IMU_TIMEOUT = 0.05  # s
_MAX_CLOCK_ERROR = 1.0  # s between the stamps of the odometry and the IMU


def hardware_of(vehicle: Vehicle) -> Hardware:
    """The section that a real flight can't do without."""
    if vehicle.hardware is None:
        raise InputError(
            f"vehicle '{vehicle.name}' has no 'hardware' section; start from a copy of upboard.yaml"
        )
    return vehicle.hardware


class OdometryAdapter:
    """Levels the source, anchors the track at the vehicle, and carries it forward with the IMU.

    While the controller is idle, the vehicle stands at the track's start by definition. In flight,
    a jump of the source is taken out, and a source that has lost track is replaced by the IMU for
    ``coast_time``. After that nothing comes out, and the vehicle is landed.
    """

    def __init__(self, mission: Mission) -> None:
        self.is_tracking = True  # as the source says of itself
        self.imu: Imu | None = None  # the last sample, along the body's axes
        self._mission, self._hardware = mission, hardware_of(mission.vehicle)
        self._imu_frame = SensorFrame(self._hardware.imu_axes, self._hardware.imu_mount)
        self._alignment = AlignmentCheck()
        self._inertial, self._history = InertialPropagator(self._compare), StateHistory()
        self._timeline, self._restamper = Timeline(), Restamper()
        self._ups: deque[Array] = deque(maxlen=_LEVELLING_SAMPLES)
        self._mean_force_body = np.zeros(3)  # m/s²
        self._up_body: Array | None = None  # according to a level source
        # It takes out a jump before the controller would notice one.
        self._placement = JumpRemover(mission.settings.safety.odometry_jump / 2, _STAMP_ERROR)
        self._is_idle = False
        self._raw_position = np.full(3, np.nan)
        self._imu_time = self._accepted = self._sent = -math.inf  # on the timeline
        self._clock_error = 0.0  # s
        self._jumps: deque[float] = deque([-math.inf] * _MAX_JUMPS, _MAX_JUMPS)

    @cached_property
    def _frame(self) -> SensorFrame:
        """Made on first use, like `_twist`: a flight by camera and IMU has no such sensor."""
        return SensorFrame(self._hardware.odometry.axes, self._hardware.odometry.mount)

    @cached_property
    def _twist(self) -> TwistCheck:
        return TwistCheck(self._hardware.odometry.twist_frame)

    def add_status(self, status: ControllerStatus) -> None:
        """Learns whether the vehicle is waiting on the ground."""
        self._is_idle = status.phase is Phase.IDLE
        self._timeline.is_in_flight = not self._is_idle

    def add_imu(self, raw: Imu, received: float | None = None) -> State | None:
        """Takes a sample along the sensor's axes; returns odometry, at the control rate.

        ``received`` is the computer's clock at its arrival.
        """
        if not raw.is_finite():
            return None
        if received is not None:
            stamp = self._restamper.restamp(raw.stamp, received, self._timeline.is_in_flight)
            raw = raw if stamp == raw.stamp else replace(raw, stamp=stamp)
        self.imu, time = self._imu_frame.imu_to_body(raw), self._timeline.now(raw.stamp)
        gain, self._imu_time = min(abs(time - self._imu_time) / _GRAVITY_TIME, 1.0), time
        self._mean_force_body += gain * (self.imu.specific_force_body - self._mean_force_body)
        self._inertial.add_imu(self.imu if time == raw.stamp else replace(self.imu, stamp=time))
        is_due = abs(time - self._sent) * self._mission.settings.mpc.rate > 0.9
        return self._output(raw.stamp - time) if is_due else None

    def add_odometry(self, raw: State, has_twist: bool = True) -> State | None:
        """Takes odometry as the source sent it. Returns it only if the IMU has gone silent.

        Without ``has_twist``, its velocity was estimated from poses, in the reference frame.
        """
        is_frozen = np.array_equal(raw.position, self._raw_position) and not self._is_idle
        if not (self.is_tracking and raw.is_finite()) or is_frozen or self.imu is None:
            return None
        self._raw_position, stamp = raw.position, raw.stamp
        raw = self._timeline.retime("odometry", raw)
        self._clock_error = raw.stamp - self._imu_time
        has_imu = self._clock_error < _IMU_TIMEOUT
        sensor = replace(raw, velocity=self._twist.velocity(raw)) if has_twist else raw
        body = self._frame.state_to_body(sensor, self.imu.rates_body if has_imu else None)

        reckoned = self._history.at(body.stamp) or self._history.latest
        if not self._placement.is_placed or self._is_idle:
            self._anchor(body, self.imu)
        elif reckoned is not None and self._placement.add(body, reckoned)[1]:
            self._jumps.append(body.stamp)
        if not self._placement.is_placed or abs(raw.stamp - self._jumps[0]) < _JUMP_WINDOW:
            return None
        self._accepted = raw.stamp
        self._inertial.correct(self._placement.moved(body))
        return None if has_imu else self._output(stamp - raw.stamp)

    def imu_fault(self, now: float) -> str | None:
        """What is wrong with the IMU, if anything."""
        if self.imu is None or now - self.imu.stamp > self._hardware.coast_time:
            return "no IMU: check its topic and its clock"
        return gravity_fault(self._mean_force_body, self._up_body) if self._is_idle else None

    def fault(self, now: float) -> str | None:
        """What is wrong with the sources, if anything."""
        frame = self._twist.frame
        twist = f"velocities disagree with positions: set twist_frame to {frame.value}"
        return self._source_fault(now) or (None if frame is self._hardware.twist_frame else twist)

    def advice(self, now: float) -> OdometryAdvice:
        """Any fault of a source forbids a take-off. In flight, gaps are bridged or show as such."""
        fault = self._source_fault(now) if self._is_idle else self._alignment.fault
        return OdometryAdvice(fault=fault or "")

    def _source_fault(self, now: float) -> str | None:
        fault, time = self.imu_fault(now) or self._alignment.fault, self._timeline.convert(now)
        if fault:
            return fault
        if not self.is_tracking:
            return "the odometry has lost track: keep its camera over a textured, lit floor"
        if abs(self._clock_error) > _MAX_CLOCK_ERROR:
            return "the odometry and the IMU are stamped by different clocks: both need ROS time"
        if abs(time - self._jumps[-1]) < _JUMP_WINDOW:
            return "the odometry jumped"
        if time - self._accepted > self._hardware.coast_time:
            return "no odometry: check its topic and its clock"
        return None

    def _compare(self, start: State, reckoned: State, odometry: State) -> None:
        if not self._is_idle:  # then the anchor cancels every turn
            self._alignment.compare(start, reckoned, odometry, self._inertial.velocity_sigma)

    def _output(self, to_clock: float) -> State | None:
        state = self._inertial.state
        if state is None or state.stamp == self._sent:
            return None
        self._sent = state.stamp
        self._history.add(state)
        if state.stamp - self._accepted >= self._hardware.coast_time:
            return None
        return replace(state, stamp=state.stamp + to_clock) if to_clock else state

    def _anchor(self, body: State, imu: Imu) -> None:
        level = quaternion_from_euler()
        if self._hardware.odometry.is_level:
            self._up_body = body.rotation[2]
        else:
            self._ups.append(body.rotation @ imu.specific_force_body)
            if len(self._ups) < _LEVELLING_SAMPLES:
                return
            level = _turn_to_vertical(np.mean(self._ups, axis=0))
        track, upright = self._mission.track, quaternion_product(level, body.orientation)
        heading = quaternion_from_euler(yaw=track.start_yaw - yaw_of(upright))
        resting = track.start_position + self._mission.vehicle.ground_clearance * UP
        self._placement.place(body, resting, quaternion_product(heading, upright))


def _turn_to_vertical(up: Array) -> Array:
    axis = np.cross(up, UP)
    if norm(axis) < 1e-9:
        return quaternion_from_euler() if up[2] > 0 else quaternion_from_euler(roll=math.pi)
    return quaternion_from_rotation_vector(axis / norm(axis) * math.atan2(norm(axis), up[2]))
