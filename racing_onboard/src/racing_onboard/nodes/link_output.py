"""The base of the nodes that talk to a flight controller through an `AutopilotLink`."""

from __future__ import annotations

import abc
import threading
from typing import Any, Callable

import rospy
from racing_msgs import msg
from std_msgs.msg import Bool, Empty

from racing_common.inertial.sensor_frame import SensorFrame
from racing_common.link_status import Authority, LinkStatus
from racing_common.mission import Mission
from racing_common.ros import node
from racing_common.ros.inbox import Wait
from racing_common.ros.output_status import link_status_from
from racing_common.signals import Command, Imu
from racing_mpc.nodes.guarded import GuardedOutput
from racing_onboard.autopilots.link import AutopilotLink
from racing_onboard.autopilots.standby import Twin
from racing_onboard.odometry import hardware_of

_STANDBY_PERIOD = 0.02  # s


class LinkOutput(GuardedOutput):
    """It runs twice. With ``~standby`` it transmits only while the primary has stopped reporting.

    A subclass implements `transmit`, calls `receive`, and calls `connect` once it is ready.
    """

    publishes_override = True  # false if the far end publishes radio_override itself

    def __init__(self, mission: Mission, link: AutopilotLink) -> None:
        super().__init__(mission)
        self.vehicle, self.hardware = mission.vehicle, hardware_of(mission.vehicle)
        self.link = link
        self._twin = Twin(self.guard, rospy.get_param("~standby", False))
        self.is_active = self._twin.is_active(0.0)
        self._imu_frame = SensorFrame(self.hardware.imu_axes, self.hardware.imu_mount)
        self._was_activated = self._has_lost_twin = False
        self._told_override: bool | None = None
        self._publish_override = node.publisher("radio_override", Bool, latch=True, queue=5)
        self._publish_cut = node.publisher("output_cut", Empty)

    @abc.abstractmethod
    def transmit(self, message: Any) -> None:
        """Sends one of the link's messages. It is called under `lock`, and must not block."""

    def on_activated(self) -> None:
        """Called once, before the first `transmit`: the place to open what twins can't share."""

    def publisher(self, topic: str, kind: Any, **options: Any) -> Callable[[Any], None]:
        """`node.publisher`, muted unless `is_active`."""
        publish = node.publisher(topic, kind, **options)
        return lambda message: publish(message) if self.is_active else None

    def connect(self) -> None:
        """See `GuardedOutput`."""
        if self.is_active:
            self.serve_cut_motors()
            self._activate()
        self.inbox.subscribe("output_status", msg.OutputStatus, self._on_status, queue=10)
        self.inbox.subscribe("output_cut", Empty, self._on_twin_cut)
        super().connect()

    def receive(self, message: Any) -> None:
        """Gives the link a message from the flight controller. It takes `lock`."""
        with self.lock:
            now = self.now()
            self.link.receive(now, message)
            self.report(now)

    def send(self, now: float, command: Command) -> None:
        """See `GuardedOutput`."""
        for message in self.link.send(now, command):
            if self.is_active:
                self.transmit(message)
        self.guard.add_link_status(self.link.status(now))

    def on_imu(self, imu: Imu) -> Imu:
        """See `GuardedOutput`."""
        return self._imu_frame.imu_to_body(imu)

    def wait(self) -> Wait:
        """See `GuardedOutput`. A twin that transmits nothing need not wake for each command."""
        return super().wait() if self.is_active else Wait(_STANDBY_PERIOD, _STANDBY_PERIOD)

    def cut(self, now: float) -> None:
        """Tells the twin too, as either may be the one that transmits."""
        self._publish_cut(Empty())
        self._cut(now)

    def status(self, now: float) -> LinkStatus | None:
        """See `GuardedOutput`. A twin that becomes active repeats who has control."""
        status = self.link.status(now)
        self.guard.add_link_status(status)
        self._watch_twin(now)
        is_overridden = status.authority is Authority.PILOT
        if not self.is_active:
            self._told_override = None
            return None
        if self.publishes_override and is_overridden is not self._told_override:
            self._told_override = is_overridden
            self._publish_override(Bool(is_overridden))
        return self._twin.status()

    def _watch_twin(self, now: float) -> None:
        had_lost, self._has_lost_twin = self._has_lost_twin, self._twin.has_lost_other(now)
        self.is_active = self._twin.is_active(now)
        if self._has_lost_twin and not had_lost:
            # Registering waits for the master, which the commands must not do.
            threading.Thread(target=self.serve_cut_motors, daemon=True).start()
            self._activate()

    def _activate(self) -> None:
        if not self._was_activated:
            self._was_activated = True
            self.on_activated()

    def _cut(self, now: float) -> None:
        self.link.cut(now)
        super().cut(now)

    def _on_status(self, message: msg.OutputStatus) -> None:
        if message._connection_header["callerid"] != rospy.get_name():
            with self.lock:
                self._twin.hear(self.now(), link_status_from(message))

    def _on_twin_cut(self, message: Empty) -> None:
        if message._connection_header["callerid"] != rospy.get_name():
            with self.lock:
                self._cut(self.now())
                self.update()
