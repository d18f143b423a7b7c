"""Detects gates in camera/image_raw. Publishes gate_measurements, and the calibration in use."""

from __future__ import annotations

from typing import Any

import rospy
from racing_msgs import msg
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import Float64, String

from gate_perception.shedding import Shedder, thread_times
from gate_perception.stage import PerceptionStage, make_detector
from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.ros import node
from racing_common.ros.camera_info import camera_info_message
from racing_common.ros.camera_input import CameraInput
from racing_common.ros.conversions import measurements_message
from racing_common.ros.inbox import Inbox, Wait

_PATIENCE = 0.2  # s without an image


class PerceptionNode:
    """Works on the newest image and drops the rest, so a slow computer adds no backlog."""

    def __init__(self) -> None:
        name, weights = rospy.get_param("~detector", ""), node.file_parameter("~weights")
        detector = make_detector(name or "corners", weights, node.launch_folder())
        topic = rospy.resolve_name("camera/image_raw")
        self._input = CameraInput(topic, node.file_parameter("~calibration"))
        self._pause = 0.0  # s before the next image is read
        self._in_use: Camera | None = None
        self._mission = node.wait_for_mission()
        file = self._input.file
        self._mount_doubt = file.mount_disagreement(self._mission.vehicle) if file else None
        self._stage, self._shedder = PerceptionStage(self._mission, detector), Shedder()
        self._publish_fault = node.publisher("stage_fault", String)
        self._inbox = Inbox()
        self._diagnostics = node.Diagnostics()
        self._publish = node.publisher("gate_measurements", msg.GateMeasurements)
        self._publish_calibration = node.publisher("calibration", CameraInfo, latch=True)
        if not self._mission.settings.race.vision:
            return
        node.publisher("time_shift", Float64, latch=True)(Float64(self._input.time_shift))
        self._inbox.subscribe("camera/camera_info", CameraInfo, self._input.add_info)
        source: tuple[str, Any] = "camera/image_raw", Image
        if rospy.get_param("~compressed", False):
            source = f"{topic}/compressed", CompressedImage
        self._inbox.subscribe(*source, self._on_image, urgent=True)

    def run(self) -> None:
        """Until shutdown."""
        self._inbox.spin(self._after_round)

    def _after_round(self) -> Wait:
        pause, self._pause = self._pause, 0.0
        return Wait(pause, pause + _PATIENCE)

    def _on_image(self, message: Any) -> None:
        if not self._input.is_calibrated:
            self._diagnostics.report(node.WARN, "waiting for camera_info, or give a calibration")
            return
        try:
            stamp, image, camera = self._input.frame(message, rospy.get_time())
        except InputError as error:
            self._report_fault(str(error))
            return
        measurements = self._stage.process(stamp, image, camera)
        if measurements is None:
            self._report_fault(str(self._stage.fault))
            return
        self._publish(measurements_message(measurements))
        self._shedder.add_image(*thread_times())
        self._pause = self._shedder.pause
        if camera != self._in_use:
            self._in_use = camera
            self._publish_calibration(camera_info_message(camera, stamp))
        doubts = "; ".join(filter(None, [*self._input.warnings, self._mount_doubt]))
        level = node.WARN if doubts else node.OK
        age, pause = rospy.get_time() - stamp, self._shedder.pause
        self._diagnostics.report(level, doubts or "detecting", image_age=age, pause=pause)

    def _report_fault(self, fault: str) -> None:
        self._publish_fault(String(fault))
        self._diagnostics.report(node.ERROR, fault)


def main() -> None:
    """Runs the node."""
    node.run_node("perception", PerceptionNode)
