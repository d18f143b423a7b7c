"""A bag's messages as objects, whatever their encoding."""

from __future__ import annotations

from collections import Counter
from itertools import islice
from typing import Any, Iterable, Iterator, Tuple

from racing_common.errors import InputError
from racing_common.formats.document import quoted
from racing_common.messages.types import CDR, ROS1, decode, message_class
from racing_replay.bags.container import (
    DAMAGE,
    ZSTD_MAGIC,
    ChunkTooLargeError,
    RawMessage,
    Topic,
    decompress,
)
from racing_replay.bags.parts import Bag

Entry = Tuple[float, Topic, Any]  # a time of reception, a topic, and its message or its value

_AGE_SAMPLES = 30


class Messages:
    """Deserialises with our own message classes, never with a bag's own definitions."""

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self.unreadable: Counter[str] = Counter()  # by topic

    def read(self, wanted: Iterable[Topic | None]) -> Iterator[Entry]:
        """The messages of some topics, each with its time of reception and its topic."""
        for raw in self._bag.messages({self._checked(topic) for topic in wanted if topic}):
            try:
                yield raw.time, raw.topic, _decode(raw)
            except (*DAMAGE, ChunkTooLargeError):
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
            if each.header.stamp.to_sec()
        ]
        return min(ages, default=None)

    def _checked(self, topic: Topic) -> Topic:
        if topic.encoding not in (ROS1, CDR):
            raise InputError(
                f"{self._bag.name}: {topic.name} is encoded as {quoted(topic.encoding)}; "
                "only the encodings of ROS 1 and ROS 2 can be read"
            )
        if topic.md5 not in (message_class(topic.type)._md5sum, "*"):
            raise InputError(
                f"{self._bag.name}: {topic.name} was recorded with a definition of {topic.type} "
                "that differs from the installed one"
            )
        return topic


def _decode(raw: RawMessage) -> Any:
    """ROS 2 can compress each message by itself. CDR never begins as zstd does."""
    is_packed = raw.topic.encoding == CDR and raw.data.startswith(ZSTD_MAGIC)
    data = decompress("zstd", raw.data) if is_packed else raw.data
    return decode(data, raw.topic.type, raw.topic.encoding)
