"""Which of a bag's topics are the camera and the odometry."""

from __future__ import annotations

import argparse
import posixpath
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Callable, Sequence

from racing_common.errors import InputError

if TYPE_CHECKING:  # the flags work without ROS
    from racing_replay.bags.container import BagFile, Topic

IMAGE_TYPES = ("sensor_msgs/Image", "sensor_msgs/CompressedImage")
_NOT_THE_SENSOR = re.compile(r"ground_?truth|annotated|depth|disparity", re.IGNORECASE)
_MAX_LISTED = 40  # topics in a message


@dataclass(frozen=True)
class TopicNames:
    """The topics that a user named. Each of the others is found by its type."""

    image: str | None = None
    camera_info: str | None = None
    odometry: str | None = None

    @classmethod
    def from_arguments(cls, args: argparse.Namespace) -> TopicNames:
        """Reads the flags of `add_topic_arguments`."""
        return cls(args.image_topic, args.camera_info_topic, args.odometry_topic)


def add_topic_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that name a bag's topics."""
    group = parser.add_argument_group("topics of the bag (default: found by type)")
    group.add_argument("--image-topic", metavar="TOPIC", help="Image or CompressedImage")
    group.add_argument("--camera-info-topic", metavar="TOPIC", help="CameraInfo")
    group.add_argument("--odometry-topic", metavar="TOPIC", help="nav_msgs/Odometry")


def find_image(bag: BagFile, name: str | None) -> Topic | None:
    """The camera's images: the raw ones, if they were recorded compressed as well."""
    names = {topic.name for topic in bag.counts}
    return _find(
        bag, IMAGE_TYPES, name, "image", lambda topic: posixpath.dirname(topic.name) not in names
    )


def find_camera_info(bag: BagFile, names: TopicNames, image: Topic | None) -> Topic | None:
    """The calibration that the flight used, or that beside the images; never another camera's."""
    kind = "sensor_msgs/CameraInfo"
    if names.camera_info:
        return _find(bag, [kind], names.camera_info, "camera-info")
    if image is None:
        return None
    if not names.image and (used := find_ours(bag, "calibration", kind)):
        return used
    camera = posixpath.dirname(re.sub(r"/compressed$", "", image.name))
    beside = posixpath.join(camera, "camera_info")
    return next((t for t in bag.counts if (t.name, t.type) == (beside, kind)), None)


def find_odometry(bag: BagFile, name: str | None, mission: Topic | None) -> Topic | None:
    """The odometry: in one of our own bags, that which the flight nodes read."""
    ours = mission and posixpath.join(posixpath.dirname(mission.name), "odometry")
    return _find(bag, ["nav_msgs/Odometry"], name, "odometry", lambda topic: topic.name == ours)


def find_ours(bag: BagFile, name: str, kind: str) -> Topic | None:
    """One of the stack's own topics, in whichever namespace it was recorded."""
    found = (t for t in bag.counts if t.type == kind and f"/{t.name}".endswith(f"/{name}"))
    return next(found, None)


def lacking(bag: BagFile, what: str) -> InputError:
    """An error that says what a bag lacks, and lists what it holds."""
    if not bag.counts:
        return InputError(f"{bag.path}: the bag holds no messages at all")
    rows = sorted(f"  {t.name}  {t.type}  {count} messages" for t, count in bag.counts.items())
    if len(rows) > _MAX_LISTED:
        rows[_MAX_LISTED:] = [f"  and {len(rows) - _MAX_LISTED} more topics"]
    return InputError("\n".join([f"{bag.path}: the bag has no {what}. It holds:", *rows]))


def _find(
    bag: BagFile,
    kinds: Sequence[str],
    name: str | None,
    flag: str,
    is_preferred: Callable[[Topic], bool] = lambda topic: True,
) -> Topic | None:
    found = [topic for topic in bag.counts if topic.type in kinds]
    if name:
        found = [topic for topic in found if topic.name.strip("/") == name.strip("/")]
        if not found:
            raise lacking(bag, f"{' or '.join(kinds)} on {name}")
        return found[0]
    found = [topic for topic in found if not _NOT_THE_SENSOR.search(topic.name)]
    found = [topic for topic in found if is_preferred(topic)] or found
    if len(found) > 1:
        names = ", ".join(sorted(topic.name for topic in found))
        raise InputError(f"{bag.path}: choose one of {names} with --{flag}-topic")
    return found[0] if found else None
