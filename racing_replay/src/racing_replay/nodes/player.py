"""Plays a bag's camera, odometry and IMU, and nothing else, to the flight nodes."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Iterable

import rosgraph
import rospy
from nav_msgs.msg import Odometry
from racing_msgs import msg
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image
from sensor_msgs.msg import Imu as ImuMessage
from std_msgs.msg import String
from std_srvs.srv import Trigger

from racing_common.errors import InputError
from racing_common.messages import conversions
from racing_common.messages.camera_info import camera_info_message
from racing_common.messages.images import image_message
from racing_common.ros import node
from racing_common.signals import ControllerStatus, Frame, Imu, State
from racing_replay.bags.source import Changes, Source
from racing_replay.bags.topics import TopicNames
from racing_replay.demonstrations import parse_start_height

_COMMAND_TOPICS = ("command/rate_thrust", "command/motor_speed", "control_command", "raw/attitude")
_START_TIME = 120.0  # s for the flight nodes to come up; the first start compiles the solver
_CONNECT_TIME = 1.5  # s more for them all to connect
_TICK = 0.01  # s of the bag between ticks of /clock, across gaps


def vehicle_topics(topics: Iterable[str], namespace: str) -> list[str]:
    """The topics outside the replay's namespace that command a vehicle."""
    return sorted(
        {t for t in topics if t.endswith(_COMMAND_TOPICS) and not t.startswith(namespace)}
    )


class PlayerNode:
    """Publishes /clock and the sensors. The controller takes off when the recorded one did."""

    def __init__(self) -> None:
        self._require_own_master()
        self._source = _open_source()
        self._rate = rospy.get_param("~rate", 1.0)
        if not 0.01 <= self._rate <= 100:
            raise InputError(f"rate: must be from 0.01 to 100, not {self._rate:g}")
        self._publish_clock = node.publisher("/clock", Clock)
        self._publish_odometry = node.publisher("odometry", Odometry, queue=100)
        self._publish_imu = node.publisher("imu", ImuMessage, queue=100)
        self._publish_image = node.publisher("camera/image_raw", Image)
        self._publish_info = node.publisher("camera/camera_info", CameraInfo)
        self._publish_output_fault = node.publisher("output_fault", String)
        mission = conversions.mission_message(self._source.mission)
        node.publisher("mission", msg.Mission, latch=True)(mission)
        self._now = self._due = 0.0  # by the bag's clock, and by the wall's

    def run(self) -> None:
        """Returns at the bag's end, unless told to loop or to stay."""
        rospy.wait_for_service("start", _START_TIME)
        time.sleep(_CONNECT_TIME)
        self._play()
        for warning in self._source.recording.warnings():
            rospy.logwarn(warning)
        while rospy.get_param("~loop", False) and not rospy.is_shutdown():
            self._play()
        if rospy.get_param("~stay", False):
            rospy.spin()

    def _play(self) -> None:
        self._now, self._due = self._source.recording.span[0], time.monotonic()
        flight = 0
        for received, event in self._source.events():
            self._advance_to(received)
            if isinstance(event, State):
                if not self._source.mission.is_on_gates:
                    self._publish_odometry(conversions.state_message(event))
            elif isinstance(event, Imu):
                self._publish_imu(conversions.imu_message(event))
            elif isinstance(event, Frame):
                self._publish_info(camera_info_message(event.camera, event.stamp))
                self._publish_image(image_message(event.image, event.stamp))
            elif isinstance(event, ControllerStatus):
                self._publish_output_fault(String(""))  # the pre-flight check needs this heartbeat
                if event.flight != flight:
                    flight = event.flight
                    self._take_off()

    def _advance_to(self, moment: float) -> None:
        while self._now < moment:
            if rospy.is_shutdown():
                raise rospy.ROSInterruptException
            following = min(self._now + _TICK, moment)
            # After a hitch, carry on from now rather than rush to catch up.
            self._due = max(self._due, time.monotonic() - 5 * _TICK)
            self._due += (following - self._now) / self._rate
            time.sleep(max(self._due - time.monotonic(), 0.0))
            self._now = following
            self._publish_clock(Clock(conversions.header(following).stamp))

    def _take_off(self) -> None:
        """Pauses the bag until the controller starts: it would refuse once the vehicle moves."""
        rospy.ServiceProxy("cut_motors", Trigger)()
        deadline = time.monotonic() + _CONNECT_TIME
        while not (reply := rospy.ServiceProxy("start", Trigger)()).success:
            if time.monotonic() > deadline:
                rospy.logwarn(f"the replayed controller stays idle: {reply.message}")
                return
            time.sleep(_TICK)

    def _require_own_master(self) -> None:
        """Refuses a master that runs a vehicle, whose nodes a second /clock would disturb."""
        publishers, subscribers, _ = rosgraph.Master(rospy.get_name()).getSystemState()
        has_clock = "/clock" in dict(publishers)
        found = vehicle_topics(dict(publishers + subscribers), rospy.get_namespace())
        if found or has_clock:
            if not has_clock:
                rospy.delete_param("/use_sim_time")  # which the launch file has just set
            raise InputError(
                f"a vehicle or a simulator runs under this master ({(found or ['/clock'])[0]}); "
                "replay under another, with ROS_MASTER_URI=http://localhost:11312"
            )


def _open_source() -> Source:
    def text(name: str) -> str | None:
        return str(rospy.get_param(f"~{name}", "")) or None

    def path(name: str) -> Path | None:
        return node.file_parameter(f"~{name}")

    def file_or_name(name: str) -> str | None:
        file = path(name)
        return str(file) if file and file.is_file() else text(name)

    bag = path("bag")
    if bag is None:
        raise InputError("name the bag: roslaunch racing_bringup replay.launch bag:=FILE")
    bags = [bag] if bag.exists() else sorted(bag.parent.glob(bag.name)) or [bag]
    named = ("image_topic", "camera_info_topic", "odometry_topic", "imu_topic")
    names = TopicNames(*map(text, (*named, "body_frame", "odometry_axes")))
    files = file_or_name("track"), file_or_name("vehicle"), path("settings"), path("camera")
    origin = rospy.get_param("~keep_origin", False), parse_start_height(text("start_height"))
    return Source(bags, names, Changes(*files, *origin, text("odometry_source")))


def main() -> None:
    """Runs the node."""
    node.run_node("player", PlayerNode)
