"""The stack's topics in; tf, markers and camera/annotated out, for rviz."""

from __future__ import annotations

import math
import threading
from collections import deque
from typing import Any

import rospy
from geometry_msgs.msg import Quaternion, Transform, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from racing_msgs import msg
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from racing_common.camera import Mount
from racing_common.errors import InputError
from racing_common.history import StateHistory
from racing_common.messages import conversions
from racing_common.messages.camera_info import camera_from
from racing_common.messages.conversions import BODY_FRAME, CAMERA_FRAME
from racing_common.messages.images import image_from, image_message
from racing_common.ros import node
from racing_common.signals import GateMap
from racing_replay.nodes import markers
from racing_replay.overlay import Overlay, next_entry

_PERIODS = {"tf": 0.02, "gates": 0.1, "reference": 0.1, "image": 0.09}  # s
_HELD_IMAGES = 15  # that wait for their measurements


class VisualisationNode:
    """It only listens to the flight nodes, and may run on another computer."""

    def __init__(self) -> None:
        self._mission = node.wait_for_mission()
        self._lock = threading.Lock()
        self._history = StateHistory()
        self._images: deque[Any] = deque(maxlen=_HELD_IMAGES)
        self._info: CameraInfo | None = None
        self._gate_map: GateMap | None = None
        self._sent = dict.fromkeys(_PERIODS, -math.inf)
        self._publish_tf = node.publisher("/tf", TFMessage, queue=10)
        self._publish_markers = node.publisher("markers", MarkerArray, queue=4)
        self._publish_image = node.publisher("camera/annotated", Image, queue=1)
        mounting = _mounting(self._mission.vehicle.camera.mount)
        node.publisher("/tf_static", TFMessage, latch=True)(TFMessage([mounting]))
        node.subscribe("odometry", Odometry, self._on_odometry, queue=20)
        node.subscribe("gate_map", msg.GateMap, self._on_gate_map)
        node.subscribe("reference", msg.Reference, self._on_reference)
        node.subscribe("gate_measurements", msg.GateMeasurements, self._on_measurements)
        node.subscribe("calibration", CameraInfo, self._on_info)
        if rospy.get_param("~compressed", False):
            topic = rospy.resolve_name("camera/image_raw") + "/compressed"
            node.subscribe(topic, CompressedImage, self._on_image)
        else:
            node.subscribe("camera/image_raw", Image, self._on_image)

    def _is_due(self, what: str, stamp: float) -> bool:
        is_due = abs(stamp - self._sent[what]) >= _PERIODS[what]
        if is_due:
            self._sent[what] = stamp
        return is_due

    def _on_odometry(self, message: Odometry) -> None:
        state, pose = conversions.state_from(message), message.pose.pose
        if not state.is_finite():
            return
        with self._lock:
            self._history.add(state)
        if self._is_due("tf", state.stamp):
            body = Transform(pose.position, pose.orientation)
            stamped = TransformStamped(conversions.header(state.stamp), BODY_FRAME, body)
            self._publish_tf(TFMessage([stamped]))

    def _on_gate_map(self, message: msg.GateMap) -> None:
        self._gate_map = gate_map = conversions.gate_map_from(message)
        if self._is_due("gates", gate_map.stamp):
            self._publish_markers(MarkerArray(list(markers.gate_markers(self._mission, gate_map))))

    def _on_reference(self, message: msg.Reference) -> None:
        if self._is_due("reference", message.header.stamp.to_sec()):
            line = markers.reference_marker(conversions.reference_from(message))
            self._publish_markers(MarkerArray([line]))

    def _on_info(self, message: CameraInfo) -> None:
        self._info = message

    def _on_image(self, message: Any) -> None:
        with self._lock:
            self._images.append(message)

    def _on_measurements(self, message: msg.GateMeasurements) -> None:
        seen, mission, gate_map = (
            conversions.measurements_from(message),
            self._mission,
            self._gate_map,
        )
        with self._lock:
            images = [i for i in self._images if i.header.stamp.to_sec() == seen.stamp]
            state = self._history.at(seen.stamp) or self._history.latest
        if not images or self._info is None or not self._is_due("image", seen.stamp):
            return
        try:
            image, camera = image_from(images[-1]), camera_from(self._info)
        except InputError as error:
            rospy.logwarn_once(f"no annotated image: {error}")
            return
        overlay = Overlay(image, camera, mission.vehicle.camera.mount)
        if state and gate_map:
            upcoming = next_entry(mission.track, gate_map, mission.passes)
            overlay.draw_map(mission.track, gate_map, upcoming, state)
        overlay.draw_detections(seen.gates)
        self._publish_image(image_message(overlay.image, seen.stamp))


def _mounting(mount: Mount) -> TransformStamped:
    turn = Quaternion(*Rotation.from_matrix(mount.body_from_optical).as_quat().tolist())
    transform = Transform(Vector3(*mount.position), turn)
    return TransformStamped(conversions.header(0.0, BODY_FRAME), CAMERA_FRAME, transform)


def main() -> None:
    """Runs the node."""
    node.run_node("visualisation", VisualisationNode)
