"""camera/image_raw and camera/camera_info in; gate_measurements and calibration out."""

from __future__ import annotations

from typing import Any

import rospy
from racing_msgs import msg
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import String

from gate_perception.stage import PerceptionStage, make_detector
from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.formats.calibration import load_camera
from racing_common.ros import node
from racing_common.ros.camera_info import camera_from, camera_info_message
from racing_common.ros.conversions import measurements_message
from racing_common.ros.images import image_from


class PerceptionNode:
    """Works on the newest image and drops the rest, so a slow computer adds no backlog."""

    def __init__(self) -> None:
        name, weights = rospy.get_param("~detector", ""), node.file_parameter("~weights")
        detector = make_detector(name or "corners", weights, node.launch_folder())
        calibration = node.file_parameter("~calibration")
        self._calibration = load_camera(calibration) if calibration else None
        self._info: CameraInfo | None = None
        self._in_use: Camera | None = None
        self._mission = node.wait_for_mission()
        self._stage = PerceptionStage(self._mission, detector)
        self._publish_fault = node.publisher("stage_fault", String)
        self._diagnostics = node.Diagnostics()
        self._publish = node.publisher("gate_measurements", msg.GateMeasurements)
        self._publish_calibration = node.publisher("calibration", CameraInfo, latch=True)
        if not self._mission.settings.race.vision:
            return
        node.subscribe("camera/camera_info", CameraInfo, self._on_info)
        if rospy.get_param("~compressed", False):
            topic = rospy.resolve_name("camera/image_raw") + "/compressed"
            node.subscribe(topic, CompressedImage, self._on_image)
        else:
            node.subscribe("camera/image_raw", Image, self._on_image)

    def _on_info(self, message: CameraInfo) -> None:
        self._info = message

    def _on_image(self, message: Any) -> None:
        if self._calibration is None and self._info is None:
            self._diagnostics.report(node.WARN, "waiting for camera_info, or give a calibration")
            return
        stamp = message.header.stamp.to_sec()
        try:
            image, camera = image_from(message), self._calibration or camera_from(self._info)
        except InputError as error:
            self._report_fault(str(error))
            return
        measurements = self._stage.process(stamp, image, camera)
        if measurements is None:
            self._report_fault(str(self._stage.fault))
            return
        self._publish(measurements_message(measurements))
        if camera != self._in_use:
            self._in_use = camera
            self._publish_calibration(camera_info_message(camera, stamp))
        self._diagnostics.report(node.OK, "detecting", image_age=rospy.get_time() - stamp)

    def _report_fault(self, fault: str) -> None:
        self._publish_fault(String(fault))
        self._diagnostics.report(node.ERROR, fault)


def main() -> None:
    """Runs the node."""
    node.run_node("perception", PerceptionNode)
