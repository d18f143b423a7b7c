"""A bag's messages as ROS objects."""

from __future__ import annotations

from collections import Counter
from itertools import islice
from typing import Any, Iterable, Iterator

import genpy
from genpy.message import get_message_class

from racing_common.errors import InputError
from racing_common.ros.poses import POSE_CLASSES
from racing_replay.bags.container import Topic
from racing_replay.bags.parts import Bag

_AGE_SAMPLES = 30


class Messages:
    """Deserialises with the installed message classes, never with a bag's own definitions."""

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self.unreadable: Counter[str] = Counter()  # by topic

    def read(self, wanted: Iterable[Topic | None]) -> Iterator[tuple[float, Topic, Any]]:
        """The messages of some topics, each with its time of reception and its topic."""
        classes = {topic: self._message_class(topic) for topic in wanted if topic}
        for raw in self._bag.messages(classes):
            try:
                yield raw.time, raw.topic, classes[raw.topic]().deserialize(raw.data)
            except (genpy.DeserializationError, ValueError):
                self.unreadable[raw.topic.name] += 1

    def first(self, topic: Topic | None) -> Any:
        """The first message of a topic, or None."""
        return next((message for _, _, message in self.read([topic])), None)

    def least_age(self, topic: Topic) -> float | None:
        """The least time from stamp to reception in a topic's first messages; None if unstamped."""
        ages = [
            time - each.header.stamp.to_sec()
            for time, _, message in islice(self.read([topic]), _AGE_SAMPLES)
            for each in getattr(message, "transforms", [message])
            if not each.header.stamp.is_zero()
        ]
        return min(ages, default=None)

    def _message_class(self, topic: Topic) -> Any:
        kind = POSE_CLASSES.get(topic.type) or get_message_class(topic.type)
        if kind is None or topic.md5 not in (kind._md5sum, "*"):
            raise InputError(
                f"{self._bag.name}: {topic.name} was recorded with a definition of {topic.type} "
                "that differs from the installed one"
            )
        return kind
