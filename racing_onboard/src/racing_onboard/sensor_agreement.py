"""Checks that the odometry and the IMU describe one motion, as the vehicle file mounts them."""

from __future__ import annotations

import math

import numpy as np

from racing_common.advice import gyro_scale_fault
from racing_common.geometry import GRAVITY, Array, norm
from racing_common.hardware import Hardware, TwistFrame
from racing_common.poses.axes import PoseAxes
from racing_common.poses.motion import turn_between
from racing_common.signals import State

_TWIST_MEMORY = 0.1  # the share of each new comparison in the running errors
_TWIST_TOLERANCE = 0.4  # m/s
_MAX_REST_TILT = math.radians(15)
_MAX_GRAVITY_ANGLE = math.radians(5)  # an accelerometer bias of 0.3 m/s² accounts for 1.8°
_MAX_GRAVITY_ERROR = 1.0  # m/s²
_CLEAR_SPEED, _CLEAR_TURN = 0.5, 0.15  # m/s and rad of change that stand well above the noise
_CLEAR_SIGMAS = 8.0  # of the noise, where vibration makes that more
_TURN_NOISE, _LARGE_TURN = 0.06, 2.0  # rad: of one comparison, and the largest that is used
_MEMORY = 0.995  # of the evidence, at each comparison
_MAX_MISALIGNMENT, _NOISE_ANGLE = math.radians(6), math.radians(25)  # the last, of one comparison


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


def stated_axes_fault(stated: PoseAxes | None, hardware: Hardware) -> str | None:
    """Whether frame names such as odom_ned contradict the vehicle file. Gravity can't show that."""
    if stated is None:
        return None
    is_level = hardware.odometry.is_level and stated.reference == "flu"
    if stated.body == hardware.odometry.axes.value and is_level == hardware.odometry.is_level:
        return None
    return (
        f"the odometry's frame names state its axes: set odometry_axes to {stated.body} and "
        f"odometry_is_level to {str(is_level).lower()}"
    )


def gravity_fault(force_body: Array, up_body: Array | None = None) -> str | None:
    """What is wrong with the mean accelerometer reading of a vehicle that stands upright.

    ``up_body`` is the vertical according to a level odometry source.
    """
    if abs(norm(force_body) - GRAVITY) > _MAX_GRAVITY_ERROR:
        return f"the IMU reads {norm(force_body):.0f} m/s² at rest: it must include gravity, 9.8"
    if force_body[2] < norm(force_body) * math.cos(_MAX_REST_TILT):
        axis = int(np.abs(force_body).argmax())
        name = ("forwards", "left", "up", "backwards", "right", "down")[
            axis + 3 * (force_body[axis] < 0)
        ]
        return (
            f"the IMU's gravity reading points {'off the vertical' if name == 'up' else name}: put "
            "the vehicle down level, or correct imu_axes (MAVROS is flu) and imu_mount"
        )
    if up_body is not None and up_body.dot(force_body) < norm(force_body) * math.cos(
        _MAX_GRAVITY_ANGLE
    ):
        return (
            "the odometry and the IMU disagree on which way is up: correct odometry_axes, "
            "odometry_mount or odometry_is_level"
        )
    return None


class AlignmentCheck:
    """Fits the rotation between the odometry's and the IMU's changes of velocity and attitude.

    A source that is levelled by the IMU agrees with it at rest whatever its mount, so a wrong
    mount shows only in motion.
    """

    def __init__(self) -> None:
        self.fault: str | None = None  # it lasts, as the mount does
        self._products = np.zeros((3, 3))
        self._evidence = 0.0
        self._turns = np.zeros(2)  # the sums of the squared turns, by the IMU and by the odometry

    def compare(self, start: State, reckoned: State, odometry: State, sigma: float) -> None:
        """Takes two accounts of the motion since ``start``, and the IMU's noise in m/s."""
        speed = max(_CLEAR_SPEED, _CLEAR_SIGMAS * sigma)
        self._products *= _MEMORY
        self._evidence *= _MEMORY
        self._compare_turns(
            *(
                norm(turn_between(start.orientation, end.orientation))
                for end in (reckoned, odometry)
            )
        )
        for by_imu, by_odometry in zip(
            _changes(start, reckoned, speed), _changes(start, odometry, speed)
        ):
            product = np.outer(by_imu, by_odometry) / max(norm(by_imu) * norm(by_odometry), 1.0)
            self._products += product
            self._evidence += min(norm(by_imu), norm(by_odometry), 1.0) ** 2
        left, _, right = np.linalg.svd(self._products + np.eye(3))  # the prior is no rotation
        left[:, 2] *= np.linalg.det(left @ right)
        angle = math.acos(min(max((np.trace(left @ right) - 1) / 2, -1.0), 1.0))
        if angle > _MAX_MISALIGNMENT + _NOISE_ANGLE / math.sqrt(max(self._evidence, 1e-6)):
            self.fault = self.fault or (
                f"the odometry and the IMU disagree on the motion by {math.degrees(angle):.0f}° or "
                "more: correct odometry_axes, odometry_mount or imu_mount"
            )

    def _compare_turns(self, by_imu: float, by_odometry: float) -> None:
        """Only their sizes, which neither a wrong mount nor a delay changes on average."""
        if _CLEAR_TURN < by_odometry < _LARGE_TURN:
            self._turns = _MEMORY * self._turns + np.square([by_imu, by_odometry])
            scale, sigma = (
                math.sqrt(self._turns[0] / self._turns[1]),
                _TURN_NOISE / math.sqrt(self._turns[1]),
            )
            self.fault = self.fault or gyro_scale_fault(scale, sigma)


def _changes(start: State, end: State, clear_speed: float) -> tuple[Array, Array]:
    """Of velocity and of attitude, along the body's axes, in units of a clear change."""
    turn = start.rotation.T @ end.rotation
    turned = np.asarray(turn - turn.T)[(2, 0, 1), (1, 2, 0)] / 2
    return (end.velocity - start.velocity) @ start.rotation / clear_speed, turned / _CLEAR_TURN


def _in_reference(raw: State, frame: TwistFrame) -> Array:
    return raw.rotation @ raw.velocity if frame is TwistFrame.BODY else raw.velocity
