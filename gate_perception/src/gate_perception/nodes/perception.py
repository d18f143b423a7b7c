"""The perception node. It gives each image its lens, and publishes the calibration in use."""

from __future__ import annotations

from typing import Any

import rospy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import Float64

from gate_perception.stage import PerceptionStage, make_detector
from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.messages.camera_info import camera_info_message
from racing_common.messages.camera_input import CameraInput
from racing_common.ros import node
from racing_common.ros.stage_node import StageNode
from racing_common.stage import Level

_IMAGES = "camera/image_raw"


class PerceptionNode(StageNode):
    """Works on the newest image and drops the rest, so a slow computer adds no backlog."""

    stage: PerceptionStage

    def __init__(self) -> None:
        name, weights = rospy.get_param("~detector", ""), node.file_parameter("~weights")
        detector = make_detector(name or "corners", weights, node.launch_folder())
        topic = rospy.resolve_name(_IMAGES)
        self._input = CameraInput(topic, node.file_parameter("~calibration"))
        mission, file = node.wait_for_mission(), self._input.file
        super().__init__(PerceptionStage(mission, detector))
        self._mount_doubt = file.mount_disagreement(mission.vehicle) if file else None
        self._in_use: Camera | None = None
        self._publish_calibration = node.publisher("calibration", CameraInfo, latch=True)
        if _IMAGES not in self.stage.takes:
            return
        node.publisher("time_shift", Float64, latch=True)(Float64(self._input.time_shift))
        self.inbox.subscribe("camera/camera_info", CameraInfo, self._input.add_info)
        source: tuple[str, Any] = _IMAGES, Image
        if rospy.get_param("~compressed", False):
            source = f"{topic}/compressed", CompressedImage
        self.inbox.subscribe(*source, self._on_image, urgent=True)

    def _on_image(self, message: Any) -> None:
        if not self._input.is_calibrated:
            self.stage.report(Level.WARN, "waiting for camera_info, or give a calibration")
            return
        try:
            frame = self._input.frame(message, rospy.get_time())
        except InputError as error:
            self.stage.fail(str(error))
            return
        self.stage.doubts = "; ".join(filter(None, [*self._input.warnings, self._mount_doubt]))
        self.deliver(_IMAGES, frame)
        if frame.camera != self._in_use:
            self._in_use = frame.camera
            self._publish_calibration(camera_info_message(frame.camera, frame.stamp))


def main() -> None:
    """Runs the node."""
    node.run_node("perception", PerceptionNode)
