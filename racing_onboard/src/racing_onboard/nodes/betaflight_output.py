"""Betaflight, over MSP on the serial port or TCP address in ``~port``."""

from __future__ import annotations

import math
from dataclasses import replace

import rospy
from sensor_msgs.msg import BatteryState, Imu
from std_msgs.msg import String

from racing_common.mission import Mission
from racing_common.ros import conversions, node
from racing_onboard.autopilots.betaflight.link import BetaflightLink
from racing_onboard.autopilots.betaflight.port import SerialPort
from racing_onboard.nodes.link_output import LinkOutput

_POLL_PERIOD = 0.005  # s; it sets the IMU's rate


class BetaflightOutput(LinkOutput):
    """Only the active twin has the port open: a second reader would steal its replies.

    It passes on what it has read, so that the other can take over an armed aircraft at once.
    """

    def __init__(self, mission: Mission) -> None:
        super().__init__(mission, BetaflightLink(mission.vehicle))
        self._port = SerialPort(rospy.get_param("~port"))
        self._has_port = False
        self._publish_imu = node.publisher("betaflight/imu", Imu, queue=10)
        self._publish_battery = node.publisher("betaflight/battery", BatteryState)
        self._publish_replies = node.publisher("betaflight/replies", String, latch=True, queue=10)
        self.inbox.subscribe("betaflight/replies", String, self._on_replies, queue=10)
        self.connect()
        rospy.Timer(rospy.Duration(_POLL_PERIOD), self._on_poll, reset=True)

    def transmit(self, message: bytes) -> None:
        """See `LinkOutput`."""
        self._port.write(message)

    def on_activated(self) -> None:
        """Opens the port without waiting for the next poll."""
        self._poll(self.now())

    def _on_poll(self, _: rospy.timer.TimerEvent) -> None:
        with self.lock:
            now = self.now()
            if self.is_active:
                self._poll(now)
                self.report(now)
            else:
                self._has_port = False
                self._port.close()

    def _poll(self, now: float) -> None:
        if not self._has_port:
            self._has_port = True
            self.link.activate(now)
        for message in self._port.read(now):
            self.link.receive(now, message)
        for message in self.link.poll(now):
            self._port.write(message)
        clock = rospy.get_time()
        for topic, value in self.link.take_readings():
            if topic == "link_imu":
                imu = replace(value, stamp=value.stamp + clock - now)
                self._publish_imu(conversions.imu_message(imu))
            elif topic == "link_battery":
                self._publish_battery(_battery_message(clock, value))
            elif topic == "link_handover":
                self._publish_replies(String(value))

    def _on_replies(self, message: String) -> None:
        with self.lock:
            if not self.is_active:
                self.link.adopt(message.data)


def _battery_message(stamp: float, voltage: float) -> BatteryState:
    unmeasured = dict.fromkeys(
        ("current", "charge", "capacity", "design_capacity", "percentage"), math.nan
    )
    header = conversions.header(stamp, conversions.BODY_FRAME)
    return BatteryState(header=header, voltage=voltage, present=True, **unmeasured)
