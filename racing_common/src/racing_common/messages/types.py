"""Message classes and their two encodings, ROS 1's and ROS 2's CDR, from the rosbags library.

The standard types come with that library. ``definitions/`` links to the .msg files that catkin
builds, so a wheel carries them too. A recording's own definitions are never used, since rosbags
would run code that it generates from them.

In memory a message always has ROS 1's fields, and as much of genpy's interface as rospy and
rosbag need to send it.
"""

from __future__ import annotations

import struct
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

ROS1, CDR = "ros1", "cdr"  # the encodings, as MCAP names them

_DEFINITIONS = Path(__file__).parent / "definitions"
_TF = "geometry_msgs/TransformStamped[] transforms"  # which rosbags lacks for ROS 1
_MALFORMED = (SerdeError, AssertionError, IndexError, OverflowError, struct.error)


class Time(NamedTuple):
    """A stamp, under the names of both rosbags and genpy."""

    sec: int
    nanosec: int

    @classmethod
    def from_sec(cls, seconds: float) -> Time:
        """The nearest stamp."""
        return cls(*divmod(round(seconds * 1e9), 10**9))

    @property
    def secs(self) -> int:
        """Whole seconds. ROS 1's are unsigned."""
        return self.sec % 2**32

    @property
    def nsecs(self) -> int:
        """The rest, in nanoseconds."""
        return self.nanosec

    def to_sec(self) -> float:
        """The time in seconds."""
        return self.secs + self.nanosec / 1e9


def ros2_name(kind: str) -> str:
    """'sensor_msgs/msg/Imu' for 'sensor_msgs/Imu'."""
    return kind.replace("/", "/msg/", 1)


@lru_cache(maxsize=None)
def message_class(kind: str) -> Any:
    """The class of a type such as 'sensor_msgs/Imu'. Raises KeyError for an unknown type."""
    plain = _store(ROS1).types[ros2_name(kind)]
    text, md5 = _store(ROS1).generate_msgdef(ros2_name(kind))
    members = {"_type": kind, "_md5sum": md5, "_full_text": text, "serialize": _serialize}
    members["_has_header"] = "header" in plain.__annotations__
    return type(kind.partition("/")[2], (plain,), members)


def definition(kind: str, encoding: str) -> str:
    """The text that describes a type, and all that it contains, to the readers of a recording."""
    version = 1 if encoding == ROS1 else 2
    return str(_store(encoding).generate_msgdef(ros2_name(kind), ros_version=version)[0])


def encode(message: Any, encoding: str) -> bytes:
    """The bytes of a `message_class`'s message. Raises ValueError if a value doesn't fit."""
    name = ros2_name(message._type)
    try:
        data = _store(ROS1).serialize_ros1(message, name)
        return bytes(data if encoding == ROS1 else _store(CDR).ros1_to_cdr(data, name))
    except _MALFORMED as error:
        raise ValueError(f"not a valid {message._type}: {error}") from error


def decode(data: bytes, kind: str, encoding: str) -> Any:
    """The inverse of `encode`. Its arrays are read-only. Raises ValueError for damaged data."""
    name = ros2_name(kind)
    try:
        if encoding == CDR:
            data = bytes(_store(CDR).cdr_to_ros1(data, name))
        return message_class(kind)(**_fields(_store(ROS1).deserialize_ros1(data, name)))
    except _MALFORMED as error:
        raise ValueError(f"not a valid {kind}: {error}") from error


def _fields(message: Any) -> dict[str, Any]:
    return {name: getattr(message, name) for name in message.__dataclass_fields__}


def _serialize(message: Any, out: IO[bytes]) -> None:
    out.write(encode(message, ROS1))


@lru_cache(maxsize=None)
def _store(encoding: str) -> Any:
    store: Any = get_typestore(Stores.ROS1_NOETIC if encoding == ROS1 else Stores.ROS2_HUMBLE)
    texts = {"tf2_msgs/TFMessage": _TF, "tf/tfMessage": _TF}
    for path in _DEFINITIONS.glob("*/*.msg"):
        texts[f"{path.parent.name}/{path.stem}"] = path.read_text(encoding="utf-8")
    types: dict[str, Any] = {}
    for kind, text in texts.items():
        types.update(get_types_from_msg(text, ros2_name(kind)))
    store.register(types)
    store.types["builtin_interfaces/msg/Time"] = Time
    return store
