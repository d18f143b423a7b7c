"""Betaflight, over MSP on the serial port or TCP address in ``~port``."""

from __future__ import annotations

import json
import math
from dataclasses import replace

import rospy
from sensor_msgs.msg import BatteryState, Imu
from std_msgs.msg import String

from racing_common.link_status import Battery
from racing_common.mission import Mission
from racing_common.ros import conversions, node
from racing_onboard.autopilots.betaflight.link import BetaflightLink
from racing_onboard.autopilots.betaflight.port import Port
from racing_onboard.nodes.link_output import LinkOutput

_POLL_PERIOD = 0.005  # s; it sets the IMU's rate
_BATTERY_PERIOD = 0.5  # s


class BetaflightOutput(LinkOutput):
    """Only the active twin has the port open: a second reader would steal its replies.

    It passes on what it has read, so that the other can take over an armed aircraft at once.
    """

    def __init__(self, mission: Mission) -> None:
        self._betaflight = BetaflightLink(mission.vehicle)
        super().__init__(mission, self._betaflight)
        self._port = Port(rospy.get_param("~port"))
        self._has_port = False
        self._shared: object = None
        self._battery_sent_at = -math.inf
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
        link, client = self._betaflight, self._betaflight.client
        if not self._has_port:
            self._has_port = True
            client.forget_requests()
        link.receive(now, self._port.read(now))
        link.port_error = self._port.error
        self._port.write(client.requests(now))

        clock = rospy.get_time()
        for imu in link.imu:
            self._publish_imu(conversions.imu_message(replace(imu, stamp=imu.stamp + clock - now)))
        has_battery = client.is_heard(now) and client.battery is not Battery.UNKNOWN
        if has_battery and now - self._battery_sent_at > _BATTERY_PERIOD:
            self._battery_sent_at = now
            self._publish_battery(_battery_message(clock, client.voltage))
        if client.configuration is not None and (client.replies, client.one_g) != self._shared:
            self._shared = client.replies, client.one_g
            replies = {int(code): payload.hex() for code, payload in client.replies.items()}
            self._publish_replies(String(json.dumps({"replies": replies, "one_g": client.one_g})))

    def _on_replies(self, message: String) -> None:
        shared = json.loads(message.data)
        replies = {int(code): bytes.fromhex(payload) for code, payload in shared["replies"].items()}
        with self.lock:
            if not self.is_active:
                self._betaflight.client.adopt(replies, shared["one_g"])


def _battery_message(stamp: float, voltage: float) -> BatteryState:
    unmeasured = dict.fromkeys(
        ("current", "charge", "capacity", "design_capacity", "percentage"), math.nan
    )
    header = conversions.header(stamp, conversions.BODY_FRAME)
    return BatteryState(header=header, voltage=voltage, present=True, **unmeasured)
