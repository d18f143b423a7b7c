"""The output node of an aircraft, for the flight controller that ``~output`` names."""

from __future__ import annotations

import importlib
import math
import threading
from typing import Callable

import rospy
from sensor_msgs.msg import BatteryState

from racing_common.errors import InputError
from racing_common.formats.schema import suggestion
from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.ros.stage_node import StageNode
from racing_common.ros.topics import Topic
from racing_common.stage import Wait
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots.betaflight.link import BetaflightLink
from racing_onboard.autopilots.link import AutopilotLink, Port
from racing_onboard.autopilots.px4 import Px4Link
from racing_onboard.autopilots.rate_thrust import RateThrustLink
from racing_onboard.autopilots.sbus import SbusLink
from racing_onboard.autopilots.serial_port import SerialPort
from racing_onboard.nodes.topic_port import TopicPort
from racing_onboard.stages.link_output import LinkStage

LINKS: dict[str, Callable[[Vehicle], AutopilotLink]] = {
    "rate_thrust": RateThrustLink,
    "sbus": SbusLink,
    "px4": Px4Link,
    "betaflight": BetaflightLink,
}
_NAMES = {
    "link_imu": "betaflight/imu",
    "link_battery": "betaflight/battery",
    "link_handover": "betaflight/replies",
}


class CommandOutputNode(StageNode):
    """With ``~standby`` it is the twin that transmits only while the other is silent."""

    stage: LinkStage

    def __init__(self) -> None:
        output, self._is_standby = rospy.get_param("~output"), rospy.get_param("~standby", False)
        if output not in LINKS:
            raise InputError(f"output: '{output}' is not a choice{suggestion(output, LINKS)}")
        mission, port = node.wait_for_mission(), _make_port(output)
        link, is_shared = LINKS[output](mission.vehicle), isinstance(port, TopicPort)
        stage = LinkStage(mission, link, port, self._is_standby, is_shared)
        # A receiver of the user's own publishes radio_override itself.
        names = {**_NAMES, "radio_override": "" if output == "rate_thrust" else "radio_override"}
        super().__init__(stage, names, {"link_battery": Topic(BatteryState, _battery_message)})
        if isinstance(port, TopicPort):
            port.connect(mission.vehicle, self.inbox)

    def begin(self) -> None:
        """Only the active twin offers cut_motors."""
        if not self._is_standby:
            super().begin()

    def step(self) -> Wait:
        """A twin that has lost the other offers cut_motors anew."""
        had_lost, wait = self.stage.has_lost_twin, super().step()
        if self.stage.has_lost_twin and not had_lost:  # in a thread, as that waits for the master
            threading.Thread(target=super().begin, daemon=True).start()
        return wait


def _make_port(output: str) -> Port:
    """A module is imported only when it is chosen, as it needs its flight controller's packages."""
    if output == "betaflight":
        return SerialPort(rospy.get_param("~port"))
    port: Port = importlib.import_module(f"racing_onboard.nodes.{output}_output").OutputPort()
    return port


def _battery_message(voltage: float) -> BatteryState:
    unmeasured = dict.fromkeys(
        ("current", "charge", "capacity", "design_capacity", "percentage"), math.nan
    )
    header = conversions.header(rospy.get_time(), conversions.BODY_FRAME)
    return BatteryState(header=header, voltage=voltage, present=True, **unmeasured)


def main() -> None:
    """Runs the node."""
    node.run_node("command_output", CommandOutputNode)
