"""A bag's source of poses. It is read ahead once, to learn its tf tree and its axes."""

from __future__ import annotations

from itertools import islice

from racing_common.poses.axes import PoseAxes
from racing_replay.bags import topics
from racing_replay.bags.container import Topic
from racing_replay.bags.messages import Messages
from racing_replay.bags.parts import Bag
from racing_replay.pose_input import PoseInput

_TREE_MESSAGES = 200  # of tf that show the whole tree


def open_poses(bag: Bag, topic: Topic, axes: PoseAxes | None, body_frame: str | None) -> PoseInput:
    """A `PoseInput` that is ready for the topic's first message."""
    poses = PoseInput(topic.name, axes, body_frame or "")
    if topic.type in topics.TF_TYPES:
        static = topics.find_ours(bag, "tf_static", topic.type)
        for each in (static, topic):
            for _, _, message in islice(Messages(bag).read([each]), _TREE_MESSAGES):
                poses.reader.learn_tree(message)
    return poses


def find_axes(bag: Bag, topic: Topic, body_frame: str | None, start_height: float) -> PoseAxes:
    """The axes that the topic's frame names and its motion show. Raises InputError in doubt."""
    poses = open_poses(bag, topic, None, body_frame)
    for time, _, message in Messages(bag).read([topic]):
        poses.state(message, time)
        if poses.vertical.is_full:
            break
    return poses.vertical.axes(poses.reader.stated_axes, start_height)
