"""A bag as a stream of odometry and images, in constant memory."""

from __future__ import annotations

import functools
import math
from collections import Counter, deque
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Iterable, Iterator, Sequence

from racing_common.errors import InputError
from racing_common.hardware import Axes
from racing_common.history import StateHistory
from racing_common.inertial.sensor_frame import SensorFrame
from racing_common.messages.camera_input import CameraInput
from racing_common.messages.conversions import mission_from, state_from
from racing_common.messages.images import image_from
from racing_common.mission import Mission, load_vehicle
from racing_common.poses.axes import PoseAxes
from racing_common.sensor_clock import MAX_AGE, SensorClock
from racing_common.signals import Frame, State
from racing_common.track import Track
from racing_common.vehicle import Vehicle
from racing_replay.bags import topics
from racing_replay.bags.bursts import Bursts
from racing_replay.bags.container import Topic
from racing_replay.bags.messages import Entry, Messages
from racing_replay.bags.odometry import find_axes, open_poses
from racing_replay.bags.parts import Bag
from racing_replay.bags.topics import TopicNames
from racing_replay.pose_input import PoseInput

GAP = 0.5  # s without a message that is worth a warning
ODOMETRY_WANTED = "onboard odometry (name a topic of poses with --odometry-topic)"
_MAX_WAITING = 32  # images that wait for odometry to catch up
_MISSION = "racing_msgs/Mission"


class Recording:
    """A bag with poses and a camera, unless ``needs_poses`` or ``needs_images`` is false.

    A ``calibration`` file replaces the bag's camera_info, which is then not read at all.
    ``start_height`` is how far above the floor the vehicle begins, in metres, if the user says so.
    """

    def __init__(
        self,
        paths: Path | Sequence[Path],
        names: TopicNames | None = None,
        needs_images: bool = True,
        calibration: Path | None = None,
        start_height: float | None = None,
        needs_poses: bool = True,
    ) -> None:
        self._names = names = names or TopicNames()
        self.bag = bag = Bag(paths)
        self.messages = Messages(bag)
        odometry = topics.find_odometry(bag, names.odometry)
        self.image_topic = topics.find_image(bag, names.image)
        absent = []
        if odometry is None and needs_poses:
            absent.append(ODOMETRY_WANTED)
        if self.image_topic is None and needs_images:
            absent.append("camera (name an Image or CompressedImage topic with --image-topic)")
        if absent:
            raise topics.lacking(bag, " and no ".join(absent))
        self.odometry_topic = odometry
        ours = topics.beside_mission(bag, "odometry")
        self.is_own_odometry = odometry is not None and odometry.name == ours
        self.camera = CameraInput(self.image_topic.name if self.image_topic else "", calibration)
        self.camera_info_topic = topics.find_camera_info(bag, names, self.image_topic)
        shift = self.messages.first(topics.find_ours(bag, "time_shift", "std_msgs/Float64"))
        self.recorded_time_shift = float(shift.data) if shift else 0.0  # s, of the flight's file
        if calibration is None:
            self.camera.time_shift = self.recorded_time_shift
        self._tracked: SensorFrame | None = None  # where on the body the poses are measured
        self._notes: list[str] = []
        self._faults: Counter[str] = Counter()
        self.axes = self._odometry_axes(start_height or 0.0)
        self._clock_offset = self._recorder_clock_offset()
        self.poses = self._open_poses()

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

    @property
    def span(self) -> tuple[float, float]:
        """When the first and the last message were received, on the sensors' clock."""
        start, end = self.bag.span
        return start - self._clock_offset, end - self._clock_offset

    def vehicle(self, name: str | None) -> Vehicle | None:
        """The vehicle that is named, or the bag's. Failing both, it is the hummingbird with the
        mount of the calibration file, or None if that states no forward-looking mount.

        From here on, raw odometry is moved to the body's centre by its ``odometry_mount``.
        """
        vehicle = load_vehicle(name) if name else self.mission.vehicle if self.mission else None
        if vehicle and vehicle.hardware and not self.is_own_odometry:
            self._tracked = SensorFrame(Axes.FORWARD_LEFT_UP, vehicle.hardware.odometry_mount)
        file = self.camera.file
        if file is None:
            return vehicle
        if vehicle is not None:
            self.note(file.mount_disagreement(vehicle))
            return vehicle
        mount, note = file.usable_mount(self.axes.ros_from_body)
        self.note(note)
        usual = load_vehicle()
        return replace(usual, camera=replace(usual.camera, mount=mount)) if mount else None

    def note(self, warning: str | None) -> None:
        """Adds to `warnings`."""
        if warning:
            self._notes.append(warning)

    def warnings(self) -> list[str]:
        """What was wrong with the bag, or had to be assumed, as far as it was last read."""
        unreadable = self.messages.unreadable.items()
        lines = [f"skipped unreadable messages on {name} ({count}×)" for name, count in unreadable]
        lines += [f"{fault} ({count}×)" for fault, count in self._faults.items()]
        lines += [*self._notes, *self.poses.warnings, *self.camera.warnings]
        return [*self.bag.warnings(), *(f"{self.bag.name}: {line}" for line in lines)]

    def sensors(self) -> Iterator[State | Frame]:
        """Odometry and images in the order of their arrival. Unusable ones are left out."""
        for _, _, item in self.timed_sensors():
            yield item

    def timed_sensors(
        self, also: Iterable[Topic | None] = (), as_flown: bool = False
    ) -> Iterator[Entry]:
        """`sensors`, and the messages of further topics, with their topics and times of reception.

        With ``as_flown``, the stack's own odometry is left as it was, with any jumps.
        """
        self.poses, self.camera.clock = self._open_poses(), SensorClock()
        info_topic = None if self.camera.file else self.camera_info_topic
        self._add_info(self.messages.first(info_topic))  # it may come after the first image
        self._faults.clear()
        self.messages.unreadable.clear()
        latest: dict[Topic, float] = {}
        item: State | Frame | None
        wanted = [self.odometry_topic, self.image_topic, info_topic, *also]
        for received, topic, message in self._read(wanted):
            time = received - self._clock_offset
            if topic == self.odometry_topic:
                item = self._state(topic, message, time, as_flown and self.is_own_odometry)
            elif topic == self.image_topic:
                item = self._frame(message, time)
            else:
                if topic == info_topic:
                    self._add_info(message)
                else:
                    yield time, topic, message
                continue
            if item is not None:
                self._note_gap(topic, item.stamp - latest.get(topic, item.stamp))
                latest[topic] = item.stamp
                yield time, topic, item
        for sensor in filter(None, (self.odometry_topic, self.image_topic)):
            if sensor not in latest:
                causes = "".join(f"\n  {line}" for line in self.warnings())
                raise InputError(f"{self.bag.name}: nothing on {sensor.name} is usable{causes}")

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

    def _read(self, wanted: list[Topic | None]) -> Iterator[Entry]:
        """The messages, with bursts spread out unless a flight used them as they are."""
        entries = self.messages.read(wanted)
        sampled = (t for t in wanted if t and (t == self.odometry_topic or t.type == topics.IMU))
        menders = [Bursts(topic) for topic in sampled if not self.is_own_odometry]
        for mender in menders:
            entries = mender.spread(entries)
        yield from entries
        for mender in menders:
            fault = f"spread out bursts on {mender.topic.name}, which is stamped on arrival"
            self._faults += Counter({fault: mender.count})

    def _odometry_axes(self, start_height: float) -> PoseAxes:
        if self._names.odometry_axes:
            return PoseAxes.parse(self._names.odometry_axes)
        topic = self.odometry_topic
        if topic is None or self.is_own_odometry:
            return PoseAxes()
        with self._naming_the_bag(f"{topic.name}: "):
            axes = find_axes(self.bag, topic, self._names.body_frame, start_height)
        if axes != PoseAxes():
            self.note(f"{topic.name} is read with --odometry-axes {axes}")
        return axes

    def _open_poses(self) -> PoseInput:
        if self.odometry_topic is None:
            return PoseInput("")
        return open_poses(self.bag, self.odometry_topic, self.axes, self._names.body_frame)

    def _recorder_clock_offset(self) -> float:
        """If the sensors share a clock and the recorder had another, their stamps are right."""
        sensor = self.odometry_topic or next(
            iter(topics.find_imus(self.bag, self._names.imu)), None
        )
        age = self.messages.least_age(sensor) if sensor else None
        if age is None or abs(age) < MAX_AGE:
            return 0.0
        image_age = self.messages.least_age(self.image_topic) if self.image_topic else age
        if image_age is None or abs(image_age - self.camera.time_shift - age) > MAX_AGE:
            return 0.0
        return age

    def _state(self, topic: Topic, message: Any, time: float, as_flown: bool) -> State | None:
        if as_flown:
            return state if (state := state_from(message)).is_finite() else None
        with self._naming_the_bag(f"{topic.name}: "):
            tracked = self.poses.state(message, time)
        return self._tracked.state_to_body(tracked) if tracked and self._tracked else tracked

    def _frame(self, message: Any, time: float) -> Frame | None:
        """A damaged image is skipped, but a calibration that doesn't fit ends the reading."""
        try:
            image = image_from(message)
        except InputError as error:
            self._faults[f"skipped on {self.camera.topic}: {error}"] += 1
            return None
        if not self.camera.is_calibrated:
            remedy = "give --camera FILE or --camera-info-topic"
            raise topics.lacking(self.bag, f"calibration beside its images ({remedy})")
        with self._naming_the_bag():
            return Frame(self.camera.stamp(message, time), image, self.camera.lens_for(image))

    def _add_info(self, message: Any) -> None:
        """The zeros that the driver of an uncalibrated camera publishes count as no message."""
        if message is not None and any(message.K) and self.camera_info_topic:
            is_ours = self.camera_info_topic.name == topics.beside_mission(self.bag, "calibration")
            self.camera.add_info(message, is_final=is_ours)

    def _note_gap(self, topic: Topic, step: float) -> None:
        if abs(step) > GAP:
            kind = f"gaps of over {GAP} s" if step > 0 else "time runs backwards"
            self._faults[f"{kind} on {topic.name}"] += 1

    def _read_mission(self, name: str) -> Mission | None:
        message = self.messages.first(topics.find_ours(self.bag, name, _MISSION))
        with self._naming_the_bag():
            return None if message is None else mission_from(message)

    @contextmanager
    def _naming_the_bag(self, place: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if str(error).startswith(tuple(str(file.path) for file in self.bag.files)):
                raise
            raise type(error)(f"{self.bag.name}: {place}{error}") from error
