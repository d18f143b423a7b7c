"""Run by test_live_graph.py: 30 Hz images into a perception node that takes 100 ms over each."""

import threading
import time

import numpy as np
import rospy
from racing_msgs import msg
from sensor_msgs.msg import CameraInfo, Image

from gate_perception.detector import GateDetector
from gate_perception.nodes.perception import PerceptionNode
from racing_common.camera import Camera
from racing_common.messages import conversions
from racing_common.messages.camera_info import camera_info_message
from racing_common.messages.images import image_message
from racing_common.ros import node
from racing_sim.scenario import make_scenario

FRAMES = 90

rospy.init_node("slow_perception")
GateDetector.detect = lambda *_: time.sleep(0.1) or ()
mission = conversions.mission_message(make_scenario({}).mission)
node.publisher("mission", msg.Mission, latch=True)(mission)
info = camera_info_message(Camera.pinhole(640, 480), 0.0)
node.publisher("camera/camera_info", CameraInfo, latch=True)(info)
publish, answered, connected = node.publisher("camera/image_raw", Image), [], threading.Event()
threading.Thread(target=PerceptionNode().run, daemon=True).start()


def on_answer(message):
    connected.set()
    answered.append(round(message.header.stamp.to_sec(), 3))


node.subscribe("gate_measurements", msg.GateMeasurements, on_answer, queue=100)
sent = []
while len(sent) < FRAMES:
    stamp = round(rospy.get_time(), 3)
    sent += [stamp] * connected.is_set()
    publish(image_message(np.zeros((480, 640, 3), np.uint8), stamp))
    time.sleep(1 / 30)
while sent[-1] not in answered:
    time.sleep(0.1)
print(len(set(answered) & set(sent)) / FRAMES)
