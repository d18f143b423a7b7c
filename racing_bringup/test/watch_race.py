#!/usr/bin/env python3
"""The test node of race.test. It counts in simulated time, so a slow computer passes too."""

import time
import unittest
from collections import defaultdict

import numpy as np
import rosgraph
import rospy
import rostest
from mav_msgs.msg import RateThrust
from nav_msgs.msg import Odometry
from racing_msgs import msg
from sensor_msgs.msg import Image

from racing_common.messages import conversions
from racing_common.ros import node
from racing_sim.referee import Referee

TOPICS = {
    "ground_truth/odometry": Odometry,
    "camera/image_raw": Image,
    "gate_measurements": msg.GateMeasurements,
    "command/rate_thrust": RateThrust,
}


class Race(unittest.TestCase):
    def test_the_graph_flies_through_the_real_gates(self):
        rospy.init_node("watch_race")
        heard = defaultdict(list)
        for topic, kind in TOPICS.items():
            node.subscribe(topic, kind, heard[topic].append, queue=1000)
        world = node.wait_for_mission("world")
        referee, truths = Referee(world.track, world.vehicle, 1), heard["ground_truth/odometry"]
        while len(referee.pass_times) < referee.passes_needed:
            self.assertIsNone(referee.outcome)
            while truths:
                referee.observe(conversions.state_from(truths.pop(0)))
            time.sleep(0.05)

        def stamps(topic):
            return [message.header.stamp.to_sec() for message in list(heard[topic])]

        gaps = np.diff(stamps("command/rate_thrust"))
        self.assertAlmostEqual(np.median(gaps), 0.01, delta=0.002)  # and so not in batches
        captures = set(stamps("camera/image_raw"))
        self.assertLessEqual(set(stamps("gate_measurements")[30:-3]), captures)
        _, subscribers, _ = rosgraph.Master("/watch_race").getSystemState()
        readers = dict(subscribers)["/hummingbird/ground_truth/odometry"]
        names = {reader.split("/")[-1] for reader in readers} - {rospy.get_name().split("/")[-1]}
        self.assertEqual(names, {"referee", "odometry_drift"})


if __name__ == "__main__":
    rostest.rosrun("racing_bringup", "race", Race)
