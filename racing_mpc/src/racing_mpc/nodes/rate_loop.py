"""The output stage with a rate loop behind it: a simulator's flight controller."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import rospy
from mav_msgs.msg import Actuators

from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.ros.stage_node import StageNode
from racing_common.signals import Command, Imu
from racing_common.stage import Wait
from racing_mpc.control.rate_loop import RateLoop
from racing_mpc.output_stage import OutputStage

_MIN_PERIOD = 0.0035  # s; RotorS's IMU is faster than the loop needs
_FLUSH_TIME = 0.1  # s for the last message to leave
_LINK_TOPICS = "output_cut", "in_flight", "link_imu", "link_handover", "request"


class RateLoopNode(StageNode):
    """RotorS holds the last rotor speeds for ever, so this sends zeros as it ends."""

    stage: OutputStage

    def __init__(self) -> None:
        mission = node.wait_for_mission()
        super().__init__(OutputStage(mission), dict.fromkeys(_LINK_TOPICS, ""))
        self.imu = Imu(0.0, np.zeros(3), np.zeros(3))
        self._loop = RateLoop(mission.vehicle)
        self._has_news = self._is_ending = False
        self._publish = node.publisher("command/motor_speed", Actuators, queue=50)
        rospy.on_shutdown(self._on_shutdown)

    def is_urgent(self, topic: str) -> bool:
        """Each sample of the IMU runs the rate loop once."""
        return topic == "imu" or super().is_urgent(topic)

    def deliver(self, topic: str, value: Any, sender: str = "") -> None:
        """See `StageNode`."""
        super().deliver(topic, value, sender)
        if topic == "imu" and value.is_finite() and abs(value.stamp - self.imu.stamp) > _MIN_PERIOD:
            self.imu, self._has_news = value, True
        self._has_news |= topic == "command/rate_thrust"

    def step(self) -> Wait:
        """Closes the loop on the newest rates."""
        wait = super().step()
        if (self._has_news or not self.stage.guard.is_spinning) and not self._is_ending:
            self._has_news = False
            self._drive(self._loop.rotor_speeds(self.acting(), self.imu.rates_body).tolist())
        return wait

    def acting(self) -> Command:
        """The command that has reached the rate loop."""
        return self.stage.command

    def _drive(self, speeds: list[float]) -> None:
        self._publish(Actuators(conversions.header(self.stage.now, ""), [], speeds, []))

    def _on_shutdown(self) -> None:
        self._is_ending = True
        for _ in range(2):  # a step may have been under way
            self._drive([0.0] * 4)
            time.sleep(_FLUSH_TIME / 2)


def main() -> None:
    """Runs the node."""
    node.run_node("rate_loop", RateLoopNode)
