"""Which of a bag's topics are the camera and the odometry."""

from __future__ import annotations

import argparse
import posixpath
import re
from dataclasses import dataclass
from typing import Callable, Sequence

from racing_common.errors import InputError
from racing_replay.bags.container import Topic
from racing_replay.bags.parts import Bag

IMAGE_TYPES = ("sensor_msgs/Image", "sensor_msgs/CompressedImage")
IMU = "sensor_msgs/Imu"
TF_TYPES = ("tf2_msgs/TFMessage", "tf/tfMessage")
_POSE_TYPES = (  # in groups, best first
    ("nav_msgs/Odometry",),
    (
        "geometry_msgs/PoseStamped",
        "geometry_msgs/PoseWithCovarianceStamped",
        "geometry_msgs/TransformStamped",
    ),
    TF_TYPES,
)
_NOT_THE_SENSOR = re.compile(
    r"ground_?truth|annotated|depth|disparity|tf_static|setpoint|goal|initialpose|command/",
    re.IGNORECASE,
)
_MAX_LISTED = 40  # topics in a message


@dataclass(frozen=True)
class TopicNames:
    """The topics that a user named, and how to read the odometry. The rest is worked out."""

    image: str | None = None
    camera_info: str | None = None
    odometry: str | None = None
    imu: str | None = None
    body_frame: str | None = None  # the vehicle's, in tf
    odometry_axes: str | None = None  # as `PoseAxes.parse` takes them

    @classmethod
    def from_arguments(cls, args: argparse.Namespace) -> TopicNames:
        """Reads the flags of `add_topic_arguments`."""
        names = args.image_topic, args.camera_info_topic, args.odometry_topic
        return cls(*names, getattr(args, "imu_topic", None), args.body_frame, args.odometry_axes)


def add_topic_arguments(parser: argparse.ArgumentParser, with_imu: bool = False) -> None:
    """Adds the flags that name a bag's topics."""
    add = parser.add_argument_group("topics of the bag (default: worked out)").add_argument
    add("--image-topic", metavar="TOPIC", help="Image or CompressedImage")
    add("--camera-info-topic", metavar="TOPIC", help="CameraInfo")
    add("--odometry-topic", metavar="TOPIC", help="Odometry, PoseStamped, TransformStamped or tf")
    if with_imu:
        add("--imu-topic", metavar="TOPIC", help="Imu")
    add("--body-frame", metavar="FRAME", help="the vehicle's frame in tf")
    add("--odometry-axes", metavar="AXES", help="enu, ned, or others: see docs/files.md")


def find_image(bag: Bag, name: str | None) -> Topic | None:
    """The camera's images: the raw ones, if they were recorded compressed as well."""
    names = {topic.name for topic in bag.counts}
    return _find(
        bag, IMAGE_TYPES, name, "image", lambda topic: posixpath.dirname(topic.name) not in names
    )


def find_camera_info(bag: Bag, names: TopicNames, image: Topic | None) -> Topic | None:
    """The calibration that the flight used, or else the one beside the images."""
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


def find_odometry(bag: Bag, name: str | None) -> Topic | None:
    """The source of poses: in one of our own bags, the odometry that the flight nodes read."""
    if name:
        return _find(bag, sum(_POSE_TYPES, ()), name, "odometry")
    ours = beside_mission(bag, "odometry")
    found = (_find(bag, kinds, None, "odometry", lambda t: t.name == ours) for kinds in _POSE_TYPES)
    return next(filter(None, found), None)


def find_imus(bag: Bag, name: str | None) -> list[Topic]:
    """The IMU that is named, or else all, best first: the stack's own, and then the busiest."""
    ours = [beside_mission(bag, each) for each in ("imu", "body_imu")]
    if name:
        return list(filter(None, [_find(bag, [IMU], name, "imu")]))
    found = [t for t in bag.counts if t.type == IMU and not _NOT_THE_SENSOR.search(t.name)]
    found.sort(key=lambda t: ([t.name == each for each in ours], bag.counts[t], t.name))
    return found[::-1]


def beside_mission(bag: Bag, name: str) -> str | None:
    """A topic's full name in the namespace of the flight nodes, if the bag is one of ours."""
    mission = find_ours(bag, "mission", "racing_msgs/Mission")
    return posixpath.join(posixpath.dirname(mission.name), name) if mission else None


def find_ours(bag: Bag, name: str, kind: str) -> Topic | None:
    """One of the stack's own topics, in whichever namespace it was recorded."""
    found = (t for t in bag.counts if t.type == kind and f"/{t.name}".endswith(f"/{name}"))
    return next(found, None)


def lacking(bag: Bag, what: str) -> InputError:
    """An error that says what a bag lacks, and lists what it holds."""
    if not bag.counts:
        return InputError(f"{bag.name}: the bag holds no messages at all")
    rows = sorted(f"  {t.name}  {t.type}  {count} messages" for t, count in bag.counts.items())
    if len(rows) > _MAX_LISTED:
        rows[_MAX_LISTED:] = [f"  and {len(rows) - _MAX_LISTED} more topics"]
    return InputError("\n".join([f"{bag.name}: the bag has no {what}. It holds:", *rows]))


def _find(
    bag: Bag,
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
        raise InputError(f"{bag.name}: choose one of {names} with --{flag}-topic")
    return found[0] if found else None
