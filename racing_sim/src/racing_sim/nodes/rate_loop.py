"""The simulators' rate loop, behind the extra command delay of the flight's conditions."""

from __future__ import annotations

import numpy as np

from racing_common.ros import node
from racing_common.signals import Command
from racing_mpc.nodes.rate_loop import RateLoopNode
from racing_sim.delay import Delay
from racing_sim.nodes.arguments import launched_scenario

_TICK_TOLERANCE = 1e-4  # s, as ROS rounds stamps


class DelayedRateLoopNode(RateLoopNode):
    """The delay acts on the commands, and the loop itself stays as quick as it was."""

    def __init__(self) -> None:
        delay = launched_scenario().conditions.effects.command_delay
        self._link: Delay[Command] = Delay(delay - _TICK_TOLERANCE)
        self._acting = Command(0.0, 0.0, np.zeros(3))
        super().__init__()

    def acting(self) -> Command:
        """The newest command to have arrived."""
        self._link.put(self.imu.stamp, super().acting())
        self._acting = [self._acting, *self._link.take(self.imu.stamp)][-1]
        return self._acting


def main() -> None:
    """Runs the node."""
    node.run_node("rate_loop", DelayedRateLoopNode)
