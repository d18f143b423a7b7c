"""Every kind of pose message, as a `State`. Live nodes and bag tools both read poses here."""

from __future__ import annotations

from typing import Any

from racing_common.messages.conversions import quaternion_from, raw_state_from, vector_from
from racing_common.poses.axes import PoseAxes
from racing_common.poses.frame_tree import FrameTree
from racing_common.poses.motion import MotionEstimator, Pose
from racing_common.signals import Imu, State

_LEARNING_MESSAGES = 50  # of tf, which show the whole tree before a body is chosen


class PoseReader:
    """Reads one source's messages, leaving them along the source's own axes.

    ``body_frame`` names the vehicle in tf. Without it, that is base_link, or the only frame.
    """

    def __init__(self, body_frame: str = "") -> None:
        self.frames = ("", "")  # the reference frame's name and the body's
        self.has_twist = False  # whether the last state's velocities are the source's own
        self._tree = FrameTree(body_frame)
        self._motion = MotionEstimator()
        self._learning = _LEARNING_MESSAGES
        self._tf_stamp: float | None = None

    @property
    def stated_axes(self) -> PoseAxes | None:
        """The axes that the frames' names state, as 'odom_ned' does."""
        return PoseAxes.from_frames(*self.frames)

    def add_imu(self, imu: Imu) -> None:
        """Improves estimated velocities. The sample must be along the tracked body's axes."""
        self._motion.add_imu(imu)

    def state(self, message: Any) -> State | None:
        """The vehicle's state, or None if the message has no usable news of it.

        If `has_twist`, the velocity is in whichever frame the source uses. Otherwise it is
        estimated from the poses, in the reference frame. Raises InputError if tf doesn't say
        which frame is the vehicle.
        """
        pose = self.pose(message)
        self.has_twist = hasattr(message, "twist")
        if self.has_twist:
            return raw_state_from(message)
        return None if pose is None else self._motion.add(pose)

    def pose(self, message: Any) -> Pose | None:
        """The vehicle's pose alone, or None if the message has no news of it."""
        if hasattr(message, "transforms"):
            return self._from_tf(message)
        self.frames = message.header.frame_id, getattr(message, "child_frame_id", "")
        return _pose_from(message)

    def learn_tree(self, message: Any) -> None:
        """Takes tf's transforms ahead of time, so that the first message already gives a pose."""
        self._add_transforms(message)
        self._learning = 0

    def _from_tf(self, message: Any) -> Pose | None:
        self._add_transforms(message)
        if self._learning:
            self._learning -= 1
            return None
        self.frames, pose = self._tree.frames(), self._tree.body_pose()
        is_news = any(each.header.stamp.to_sec() == pose.stamp for each in message.transforms)
        if not is_news or (pose.stamp and pose.stamp == self._tf_stamp):
            return None
        self._tf_stamp = pose.stamp
        return pose

    def _add_transforms(self, message: Any) -> None:
        for each in message.transforms:
            self._tree.add(each.header.frame_id, each.child_frame_id, _pose_from(each))


def _pose_from(message: Any) -> Pose:
    if hasattr(message, "transform"):
        position, orientation = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        position, orientation = pose.position, pose.orientation
    return Pose(message.header.stamp.to_sec(), vector_from(position), quaternion_from(orientation))
