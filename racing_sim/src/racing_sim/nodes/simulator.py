"""The embedded simulator behind RotorS's topics, in real time, as the source of /clock."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np
import rospy
from mav_msgs.msg import Actuators
from nav_msgs.msg import Odometry
from racing_msgs import msg
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, Imu

from racing_common.geometry import Array
from racing_common.messages import conversions
from racing_common.messages.camera_info import camera_info_message
from racing_common.messages.images import image_message
from racing_common.ros import node
from racing_sim.nodes.arguments import launched_scenario
from racing_sim.nodes.pacing import TopicWatch, allowed_silences
from racing_sim.pacing import Pacer
from racing_sim.physics import STEP
from racing_sim.simulator import Simulator

_CLOCK_STEPS = 2  # of physics to each /clock and ground truth, which load every node


class SimulatorNode:
    """With ``~patient`` false, physics does not wait for late nodes."""

    def __init__(self) -> None:
        scenario = launched_scenario()
        self._simulator = Simulator(
            scenario.world, scenario.mission.vehicle, scenario.conditions, scenario.seed
        )
        self._rotor_speeds = np.zeros(4)
        self._frames: deque[tuple[float, Array]] = deque()
        self._publish_clock = node.publisher("/clock", Clock, queue=50)
        self._publish_truth = node.publisher("ground_truth/odometry", Odometry, queue=50)
        self._publish_imu = node.publisher("imu", Imu, queue=50)
        self._publish_image = node.publisher("camera/image_raw", Image)
        self._publish_info = node.publisher("camera/camera_info", CameraInfo)
        # First, as rospy decodes a topic by the type of its first subscriber.
        node.subscribe("command/motor_speed", Actuators, self._on_speeds)
        silences = allowed_silences(scenario, STEP) if rospy.get_param("~patient", True) else {}
        self._now = 0.0  # s, for the threads that hear the topics
        self._pacer = Pacer(STEP, TopicWatch(silences, lambda: self._now))
        world = conversions.mission_message(replace(scenario.mission, track=scenario.world))
        node.publisher("world", msg.Mission, latch=True)(world)

    def run(self) -> None:
        """Steps until shutdown."""
        while not rospy.is_shutdown():
            self._step()
            self._now = self._simulator.truth.stamp
            self._pacer.wait()
        self._simulator.close()

    def _step(self) -> None:
        imu = self._simulator.step(self._rotor_speeds)
        self._publish_imu(conversions.imu_message(imu))
        if round(imu.stamp / STEP) % _CLOCK_STEPS == 0:
            truth = conversions.state_message(self._simulator.truth, "world")
            self._publish_truth(truth)
            self._publish_clock(Clock(truth.header.stamp))
        if self._simulator.is_frame_due():
            self._frames.append((self._simulator.frame_stamp, self._simulator.image()))
        # A frame whose stamp is late waits for it, so that no message comes from the future.
        while self._frames and self._frames[0][0] <= imu.stamp:
            stamp, image = self._frames.popleft()
            self._publish_info(camera_info_message(self._simulator.lens, stamp))
            self._publish_image(image_message(image, stamp))

    def _on_speeds(self, message: Actuators) -> None:
        speeds = np.array(message.angular_velocities)
        if speeds.shape == (4,) and np.isfinite(speeds).all():
            self._rotor_speeds = speeds


def main() -> None:
    """Runs the node."""
    node.run_node("simulator", SimulatorNode)
