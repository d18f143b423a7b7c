"""A bag as a stream of odometry and images, in constant memory."""

from __future__ import annotations

import functools
import math
from collections import Counter, deque
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Iterable, Iterator, NamedTuple

import genpy
from genpy.message import get_message_class

from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.geometry import Array
from racing_common.history import StateHistory
from racing_common.mission import Mission
from racing_common.ros.camera_info import camera_from
from racing_common.ros.conversions import mission_from, state_from
from racing_common.ros.images import image_from
from racing_common.signals import State
from racing_common.track import Track
from racing_replay.bags import topics
from racing_replay.bags.container import BagFile, Topic
from racing_replay.bags.topics import TopicNames

GAP = 0.5  # s without a message that is worth a warning
_MAX_WAITING = 32  # images that wait for odometry to catch up
_MISSION = "racing_msgs/Mission"


class Frame(NamedTuple):
    """One image, 8-bit RGB (h, w, 3) or grey (h, w), and its lens if the bag tells it."""

    stamp: float  # s, the capture time
    image: Array
    camera: Camera | None


class Recording:
    """A bag with odometry and, unless ``needs_images`` is false, a camera.

    A ``calibration`` takes the place of the bag's own, however wrong that is.
    """

    def __init__(
        self,
        path: Path,
        names: TopicNames | None = None,
        needs_images: bool = True,
        calibration: Camera | None = None,
    ) -> None:
        self._calibration = calibration
        names = names or TopicNames()
        self.bag = bag = BagFile(path)
        mission = topics.find_ours(bag, "mission", _MISSION)
        odometry = topics.find_odometry(bag, names.odometry, mission)
        self.image_topic = topics.find_image(bag, names.image)
        self.camera_info_topic = topics.find_camera_info(bag, names, self.image_topic)
        absent = []
        if odometry is None:
            absent.append("onboard odometry (name a nav_msgs/Odometry topic with --odometry-topic)")
        if self.image_topic is None and needs_images:
            absent.append("camera (name an Image or CompressedImage topic with --image-topic)")
        if odometry is None or absent:
            raise topics.lacking(bag, " and no ".join(absent))
        self.odometry_topic = odometry
        self._faults: Counter[str] = Counter()

    @functools.cached_property
    def mission(self) -> Mission | None:
        """What the flight nodes were told, if the bag is one of ours."""
        return self._read_mission("mission")

    @functools.cached_property
    def world(self) -> Track | None:
        """The gates as they really stood, if the bag is of one of our simulations."""
        truth = self._read_mission("world")
        return None if truth is None else truth.track

    @property
    def image_count(self) -> int:
        """How many images there are, for showing progress."""
        return self.bag.counts[self.image_topic] if self.image_topic else 0

    def warnings(self) -> list[str]:
        """What was wrong with the bag, as far as it was last read."""
        lines = [f"{fault} ({count}×)" for fault, count in self._faults.items()]
        if self.bag.recovered:
            lines.insert(0, "the bag was not closed; it is read up to where it breaks off")
        elif self.bag.damaged:
            lines.insert(0, f"skipped damaged chunks ({len(self.bag.damaged)}×)")
        return [f"{self.bag.path}: {line}" for line in lines]

    def first(self, topic: Topic | None) -> Any:
        """The first message of a topic, or None."""
        return next((message for _, _, message in self.messages([topic])), None)

    def messages(self, wanted: Iterable[Topic | None]) -> Iterator[tuple[float, Topic, Any]]:
        """The ROS messages of some topics, each after its time of reception and its topic."""
        classes = {topic: self._message_class(topic) for topic in wanted if topic}
        for raw in self.bag.messages(classes) if classes else ():
            try:
                yield raw.time, raw.topic, classes[raw.topic]().deserialize(raw.data)
            except (genpy.DeserializationError, ValueError):
                self._faults[f"skipped unreadable messages on {raw.topic.name}"] += 1

    def sensors(self) -> Iterator[State | Frame]:
        """Odometry and images in the order of their arrival. Unusable ones are left out."""
        for _, item in self.timed_sensors():
            yield item

    def timed_sensors(self, also: Iterable[Topic | None] = ()) -> Iterator[tuple[float, Any]]:
        """`sensors`, and the ROS messages of further topics, each after its time of reception."""
        camera = self._camera(self.first(self.camera_info_topic))
        self._faults.clear()
        latest: dict[Topic, float] = {}
        sensors = self.odometry_topic, self.image_topic
        for time, topic, message in self.messages([*sensors, self.camera_info_topic, *also]):
            if topic == self.camera_info_topic:
                latest_camera = self._camera(message)
                camera = camera if camera == latest_camera else latest_camera  # keeps its tables
                continue
            if topic not in sensors:
                yield time, message
                continue
            stamp = latest[topic] = self._checked_stamp(message, topic, time, latest.get(topic))
            try:
                if topic == self.odometry_topic:
                    yield time, _finite(state_from(message))
                else:
                    yield time, Frame(stamp, image_from(message), camera)
            except InputError as error:
                self._faults[f"skipped on {topic.name}: {error}"] += 1

    def posed_sensors(self) -> Iterator[tuple[State, Frame | None]]:
        """Each odometry state with None, and each image with the state at its capture time.

        An image waits for late odometry. One that the odometry doesn't cover is left out.
        """
        history = StateHistory()
        waiting: deque[Frame] = deque()
        for item in self.sensors():
            if isinstance(item, Frame):
                waiting.append(item)
            else:
                history.add(item)
                yield item, None
            now = history.latest.stamp if history.latest else -math.inf
            while waiting and (waiting[0].stamp <= now or len(waiting) > _MAX_WAITING):
                frame = waiting.popleft()
                state = history.at(frame.stamp)
                if state is None:
                    self._faults["skipped images with no odometry at their stamp"] += 1
                else:
                    yield state, frame

    def _read_mission(self, name: str) -> Mission | None:
        message = self.first(topics.find_ours(self.bag, name, _MISSION))
        with self._naming_the_bag():
            return None if message is None else mission_from(message)

    @contextmanager
    def _naming_the_bag(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.bag.path}: {error}") from error

    def _checked_stamp(self, message: Any, topic: Topic, time: float, last: float | None) -> float:
        if message.header.stamp.is_zero() and time > GAP:
            self._faults[f"no stamps on {topic.name}; using the times of reception"] += 1
            message.header.stamp = genpy.Time.from_sec(time)
        stamp = float(message.header.stamp.to_sec())
        if last is not None and abs(stamp - last) > GAP:
            kind = f"gaps of over {GAP} s" if stamp > last else "time runs backwards"
            self._faults[f"{kind} on {topic.name}"] += 1
        return stamp

    def _camera(self, message: Any) -> Camera | None:
        """The zeros that the driver of an uncalibrated camera publishes count as no message."""
        if self._calibration or message is None or not any(message.K):
            return self._calibration
        with self._naming_the_bag():
            return camera_from(message)

    def _message_class(self, topic: Topic) -> Any:
        kind = get_message_class(topic.type)
        if kind is None or topic.md5 not in (kind._md5sum, "*"):
            raise InputError(
                f"{self.bag.path}: {topic.name} was recorded with a definition of {topic.type} "
                "that differs from the installed one"
            )
        return kind


def _finite(state: State) -> State:
    if not state.is_finite():
        raise InputError("odometry that is not a finite pose and twist")
    return state
