"""The base of every node that drives motors."""

from __future__ import annotations

import abc
import math
import threading
from typing import Any, Callable

import numpy as np
import rospy
from mav_msgs.msg import RateThrust
from nav_msgs.msg import Odometry
from racing_msgs import msg
from sensor_msgs.msg import Imu as ImuMessage
from std_msgs.msg import String

from racing_common.mission import Mission
from racing_common.ros import conversions, node
from racing_common.signals import Command, Imu
from racing_mpc.safety.guard import RELIEF_TIME, Guard

_WATCH_PERIOD = 0.01  # s
_REPORT_PERIOD = 0.03  # s; the report is the heartbeat too
_REPEAT_AFTER = 0.025  # s; any sooner, and the SBUS bridge would drop the fresh one that follows


class GuardedOutput(abc.ABC):
    """Runs command/rate_thrust through a `Guard`, and calls `send` for every command.

    With ``~standby`` it does the same in silence, and speaks up if its twin stops reporting.
    """

    def __init__(self, mission: Mission) -> None:
        self.lock = threading.Lock()
        self._guard = Guard(mission)
        self._diagnostics = node.Diagnostics()
        self._is_standby = rospy.get_param("~standby", False)
        self._twin_heard_at = math.inf
        self._publish_fault = self.publisher("output_fault", String)
        self._sent_at = self._reported_at = -math.inf
        self._ending = False

    @property
    def is_active(self) -> bool:
        """Whether this node is the one that drives the motors."""
        return not self._is_standby or rospy.get_time() - self._twin_heard_at > RELIEF_TIME

    def publisher(self, topic: str, kind: Any, **options: Any) -> Callable[[Any], None]:
        """`node.publisher`, muted unless `is_active`."""
        publish = node.publisher(topic, kind, **options)
        return lambda message: publish(message) if self.is_active else None

    def connect(self) -> None:
        """Starts the flow, once the subclass is ready to send."""
        if self._is_standby:
            node.subscribe("output_fault", String, self._on_report)
        node.subscribe("command/rate_thrust", RateThrust, self._on_command)
        node.subscribe("odometry", Odometry, self._on_odometry)
        node.subscribe("gate_map", msg.GateMap, self._on_gate_map)
        node.subscribe("imu", ImuMessage, self._on_imu, queue=10)
        rospy.Timer(rospy.Duration(_WATCH_PERIOD), self._on_timer, reset=True)

    @abc.abstractmethod
    def send(self, command: Command) -> None:
        """Passes a command on. Zero thrust means motors off."""

    def on_imu(self, imu: Imu) -> Imu:
        """The sample along the body's axes."""
        return imu

    def concern(self) -> str | None:
        """What keeps the vehicle from flying, if anything."""
        return None

    def update(self) -> None:
        """Sends what the guard allows now. The caller holds `lock`."""
        self._sent_at = now = rospy.get_time()
        self.send(Command(now, 0.0, np.zeros(3)) if self._ending else self._guard.command(now))

    def stop_motors(self) -> None:
        """For good: the process is ending."""
        with self.lock:
            self._ending = True
            self.update()

    def _on_report(self, message: String) -> None:
        if message._connection_header["callerid"] != rospy.get_name():
            self._twin_heard_at = rospy.get_time()

    def _on_command(self, message: RateThrust) -> None:
        with self.lock:
            self._guard.add_command(rospy.get_time(), conversions.command_from(message))
            self.update()

    def _on_odometry(self, message: Odometry) -> None:
        with self.lock:
            self._guard.add_odometry(conversions.state_from(message))

    def _on_gate_map(self, message: msg.GateMap) -> None:
        gate_map = conversions.gate_map_from(message)
        with self.lock:
            self._guard.add_gate_map(gate_map)

    def _on_imu(self, message: ImuMessage) -> None:
        with self.lock:
            self._guard.add_imu(self.on_imu(conversions.imu_from(message)))

    def _on_timer(self, _: rospy.timer.TimerEvent) -> None:
        with self.lock:
            if self._guard.has_taken_over or abs(rospy.get_time() - self._sent_at) > _REPEAT_AFTER:
                self.update()
            fault = "no commands: landing" if self._guard.has_taken_over else self.concern()
            if self._is_standby and self.is_active:
                fault = "the command output has died, and its standby has taken over"
        self._diagnostics.report(node.ERROR if fault else node.OK, fault or "ready")
        if abs(rospy.get_time() - self._reported_at) > _REPORT_PERIOD:
            self._reported_at = rospy.get_time()
            self._publish_fault(String(fault or ""))
