"""Every kind of pose message, as a `Pose`. Live nodes and bag tools both read poses here."""

from __future__ import annotations

from typing import Any

from racing_common.messages.conversions import quaternion_from, vector_from
from racing_common.poses.axes import PoseAxes
from racing_common.poses.frame_tree import FrameTree
from racing_common.poses.motion import Pose

_LEARNING_MESSAGES = 50  # of tf, which show the whole tree before a body is chosen


class PoseReader:
    """Reads one source's messages, leaving them along the source's own axes.

    ``body_frame`` names the vehicle in tf. Without it, that is base_link, or the only frame.
    """

    def __init__(self, body_frame: str = "") -> None:
        self.frames = ("", "")  # the reference frame's name and the body's
        self._tree = FrameTree(body_frame)
        self._learning = _LEARNING_MESSAGES
        self._tf_stamp: float | None = None

    @property
    def stated_axes(self) -> PoseAxes | None:
        """The axes that the frames' names state, as 'odom_ned' does."""
        return PoseAxes.from_frames(*self.frames)

    def pose(self, message: Any) -> Pose | None:
        """The vehicle's pose, or None if the message has no news of it.

        Raises InputError if tf doesn't say which frame is the vehicle.
        """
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
