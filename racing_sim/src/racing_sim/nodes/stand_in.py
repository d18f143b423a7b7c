"""Puts the simulator behind the topics of the paper's hardware, for drone.launch to fly."""

from __future__ import annotations

import importlib
import time
from functools import partial
from typing import Callable

import rospy
from geometry_msgs.msg import Vector3
from mav_msgs.msg import Actuators
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image, Imu
from snap_msgs.msg import InternalStates
from std_srvs.srv import Trigger, TriggerRequest, TriggerResponse

from racing_common.errors import InputError
from racing_common.formats.schema import suggestion
from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.signals import Command, State
from racing_common.vehicle import Vehicle
from racing_mpc.control.rate_loop import RateLoop
from racing_sim.delay import Delay
from racing_sim.nodes.arguments import launched_scenario
from racing_sim.nodes.stand_in_autopilots import PORTS
from racing_sim.nodes.truth import subscribe_to_truth
from racing_sim.stand_in import snapdragon
from racing_sim.stand_in.autopilot import OFF, Served
from racing_sim.stand_in.pilot import Pilot

_OPERATOR_PATIENCE = 1.0  # s


class StandInNode:
    """snap_vio, a late camera, a flight controller behind a slow link, and a safety pilot.

    The services pilot/take_over, pilot/hand_back and pilot/kill work the pilot's radio.
    """

    def __init__(self) -> None:
        node.wait_for_mission("world")
        scenario = launched_scenario()
        self._source = snapdragon.Snapdragon(scenario)
        self._rate_loop = RateLoop(scenario.mission.vehicle)
        self._images: Delay[Image] = Delay(snapdragon.CAMERA_DELAY)
        self._commands: Delay[Command] = Delay(
            snapdragon.COMMAND_DELAY + scenario.conditions.effects.command_delay
        )
        self._acting = OFF
        self._truth: State | None = None
        self._port, self._pilot = _make_port(scenario.mission.vehicle), Pilot(scenario)
        actions: dict[str, Callable[[], None]] = {
            "take_over": self._pilot.take_over,
            "hand_back": self._pilot.hand_back,
            "kill": partial(self._pilot.kill, self._port.stand_in),
        }
        for name, action in actions.items():
            rospy.Service(f"pilot/{name}", Trigger, partial(_serve, action))
        self._publish_odometry = node.publisher("vio/odometry", Odometry)
        self._publish_quality = node.publisher("vio/internal_states", InternalStates)
        self._publish_imu = node.publisher("vio/imu", Imu, queue=50)
        self._publish_image = node.publisher("forward/image_raw", Image)
        self._publish_speeds = node.publisher("command/motor_speed", Actuators, queue=50)
        subscribe_to_truth(self._on_truth, 100.0, queue=20)
        node.subscribe("imu", Imu, self._on_imu, queue=10)
        node.subscribe("camera/image_raw", Image, self._on_image)

    def run(self) -> None:
        """With ``~operator``, asks for a start until the pre-flight check lets it."""
        if rospy.get_param("~operator", False):
            rospy.wait_for_service("start")
            while not rospy.is_shutdown() and not rospy.ServiceProxy("start", Trigger)().success:
                time.sleep(_OPERATOR_PATIENCE)
        rospy.spin()

    def _on_truth(self, truth: State) -> None:
        self._truth = truth
        for raw in self._source.measure(truth):
            message = conversions.state_message(raw, "imu_start")
            message.child_frame_id = "imu"
            message.twist.twist.linear = Vector3(*raw.velocity.tolist())
            self._publish_quality(InternalStates(header=message.header))
            self._publish_odometry(message)
        for image in self._images.take(truth.stamp):
            self._publish_image(image)

    def _on_image(self, message: Image) -> None:
        self._images.put(message.header.stamp.to_sec(), message)

    def _on_imu(self, message: Imu) -> None:
        imu = conversions.imu_from(message)
        if self._truth is None:
            return
        self._port.step(imu.stamp, self._pilot.radio, self._pilot.aircraft(self._truth, imu))
        self._commands.put(imu.stamp, self._pilot.command(self._port.stand_in, self._truth, imu))
        self._acting = [self._acting, *self._commands.take(imu.stamp)][-1]
        speeds = self._rate_loop.rotor_speeds(self._acting, imu.rates_body).tolist()
        self._publish_speeds(Actuators(message.header, [], speeds, []))
        self._publish_imu(conversions.imu_message(self._source.sense(imu)))


def _make_port(vehicle: Vehicle) -> Served:
    name = rospy.get_param("~output")
    if name not in PORTS:
        raise InputError(f"output: '{name}' is not a choice{suggestion(name, PORTS)}")
    module, _, kind = PORTS[name].partition(":")
    port: Served = getattr(importlib.import_module(module), kind)(vehicle)
    return port


def _serve(action: Callable[[], None], _: TriggerRequest) -> TriggerResponse:
    action()
    return TriggerResponse(success=True)


def main() -> None:
    """Runs the node."""
    node.run_node("stand_in", StandInNode)
