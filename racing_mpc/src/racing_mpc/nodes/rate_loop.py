"""command/rate_thrust and imu in, command/motor_speed out: a simulator's flight controller."""

from __future__ import annotations

import time

import numpy as np
import rospy
from mav_msgs.msg import Actuators
from std_msgs.msg import Bool

from racing_common.link_status import Authority, LinkStatus
from racing_common.priority import Priority
from racing_common.ros import conversions, node
from racing_common.signals import Command, Imu
from racing_mpc.control.rate_loop import RateLoop
from racing_mpc.nodes.guarded import GuardedOutput

_MIN_PERIOD = 0.0035  # s; RotorS's IMU is faster than the loop needs
_FLUSH_TIME = 0.1  # s for the last message to leave


class RateLoopNode(GuardedOutput):
    """RotorS holds the last rotor speeds for ever, so this sends zeros as it ends."""

    needs_imu_at_once = True

    def __init__(self) -> None:
        mission = node.wait_for_mission()
        super().__init__(mission)
        self._loop = RateLoop(mission.vehicle)
        self._imu = Imu(0.0, np.zeros(3), np.zeros(3))
        self._publish = node.publisher("command/motor_speed", Actuators, queue=50)
        self.inbox.subscribe("radio_override", Bool, self._on_radio, queue=5)
        rospy.on_shutdown(self._on_shutdown)
        self.serve_cut_motors()
        self.connect()

    def send(self, now: float, command: Command) -> None:
        """Closes the loop on the newest rates."""
        speeds = self._loop.rotor_speeds(command, self._imu.rates_body).tolist()
        self._publish(Actuators(conversions.header(command.stamp, ""), [], speeds, []))

    def on_imu(self, imu: Imu) -> Imu:
        """Each sample runs the rate loop once."""
        if imu.is_finite() and abs(imu.stamp - self._imu.stamp) > _MIN_PERIOD:
            self._imu = imu
            self.update()
        return imu

    def _on_radio(self, message: Bool) -> None:
        with self.lock:
            authority = Authority.PILOT if message.data else Authority.COMPUTER
            self.guard.add_link_status(LinkStatus(authority))

    def _on_shutdown(self) -> None:
        self.stop_motors()
        time.sleep(_FLUSH_TIME)


def main() -> None:
    """Runs the node."""
    node.run_node("rate_loop", RateLoopNode, Priority.GUARD)
