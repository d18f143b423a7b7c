"""Any pose source as continuous odometry along ROS's axes, for bags and for demonstrations.

In flight, racing_onboard's odometry adapter does this job, with the IMU.
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from racing_common.geometry import norm
from racing_common.messages.conversions import state_from
from racing_common.messages.poses import PoseReader
from racing_common.poses.axes import PoseAxes
from racing_common.poses.jumps import Jump, JumpRemover
from racing_common.poses.motion import MotionEstimator, Pose
from racing_common.sensor_clock import SensorClock
from racing_common.signals import State
from racing_replay.vertical import VerticalCheck

_TWIST_SAMPLES = 9  # over which a twist is compared with the poses
_SPEED_TOLERANCE, _RATE_TOLERANCE = 0.4, 0.4  # m/s, rad/s
_MOVING = 0.2  # m/s, from which nothing stops dead between two poses
_AWAY = 0.25  # m from the origin, likewise


class PoseInput:
    """One topic's messages. Without ``axes``, they are those that the frames' names state."""

    def __init__(self, topic: str, axes: PoseAxes | None = None, body_frame: str = "") -> None:
        self.topic = topic
        self.reader = PoseReader(body_frame)
        self.vertical = VerticalCheck()
        self.jump_count = 0
        self.last_jump: Jump | None = None
        self._axes, self._not_finite = axes, 0
        self._clock, self._motion, self._jumps = SensorClock(), MotionEstimator(), JumpRemover()
        self._last: State | None = None  # as the source sent it
        self._latest: State | None = None  # likewise, with the velocities that were chosen
        self._lost = 0  # poses that said nothing
        self._twist_errors: deque[tuple[float, float]] = deque([(0.0, 0.0)], _TWIST_SAMPLES)

    @property
    def axes(self) -> PoseAxes:
        """The axes that the source is taken to have."""
        return self._axes or self.reader.stated_axes or PoseAxes()

    @property
    def warnings(self) -> list[str]:
        """What had to be mended so far."""
        lines = [f"{self.topic} {self._clock.fault}"] if self._clock.fault else []
        if self._not_finite:
            lines.append(f"skipped poses on {self.topic} that are not finite ({self._not_finite}×)")
        if self._lost:
            lines.append(
                f"skipped poses on {self.topic} that repeat the last or are zero while the body "
                f"moves, as when tracking is lost ({self._lost}×)"
            )
        if jump := self.last_jump:
            count = f" (the last of {self.jump_count} jumps)" if self.jump_count > 1 else ""
            lines.append(
                f"{self.topic} jumps by {jump.distance:.1f} m and {np.degrees(jump.angle):.0f}° at "
                f"stamp {jump.stamp:.2f}{count}, as in a reset; the jump was taken out"
            )
        return lines

    def state(self, message: Any, received: float) -> State | None:
        """The next state, or None if the message has no usable news of the vehicle.

        Raises InputError if tf doesn't say which frame to follow.
        """
        pose = self.reader.pose(message)
        if pose is None:
            return None
        if not pose.is_finite():
            self._not_finite += 1
            return None
        pose = replace(pose, stamp=self._clock.stamp(pose.stamp, received))
        if self._is_lost(pose):
            self._lost += 1
            return None
        self.vertical.add(pose)
        state = self._with_velocities(pose, message)
        if state is None:
            return None
        self._latest = state
        state, jump = self._jumps.add(self.axes.to_ros(state))
        if jump:
            self.jump_count, self.last_jump = self.jump_count + 1, jump
        return state

    def _is_lost(self, pose: Pose) -> bool:
        """A tracker that has lost its body goes on sending its last pose, or zeros."""
        last = self._latest
        if last is None or pose.stamp <= last.stamp or norm(last.velocity) < _MOVING:
            return False
        is_held = np.array_equal(pose.position, last.position)
        return is_held or (not pose.position.any() and norm(last.position) > _AWAY)

    def _with_velocities(self, pose: Pose, message: Any) -> State | None:
        """Many sources leave the twist empty, or give it in the reference frame, so it is used
        only while it agrees with the poses."""
        estimate = self._motion.add(pose)
        if estimate is None or not hasattr(message, "twist"):
            return estimate
        sent, last = replace(state_from(message), stamp=pose.stamp), self._last
        if not sent.is_finite():
            return estimate
        self._last = sent
        if last is not None and sent.stamp > last.stamp:
            moved = (sent.position - last.position) / (sent.stamp - last.stamp)
            missed = norm(moved - (sent.velocity + last.velocity) / 2)
            self._twist_errors.append((missed, norm(sent.rates_body - estimate.rates_body)))
        speed_error, rate_error = map(median, zip(*self._twist_errors))
        has_rates = sent.rates_body.any() and rate_error < _RATE_TOLERANCE
        return replace(
            sent,
            velocity=(sent if speed_error < _SPEED_TOLERANCE else estimate).velocity,
            rates_body=(sent if has_rates else estimate).rates_body,
        )
