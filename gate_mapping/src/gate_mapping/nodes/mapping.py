"""gate_measurements and odometry in, gate_map and camera_estimate out."""

from __future__ import annotations

import math
import threading
from dataclasses import asdict

from racing_msgs import msg

from gate_mapping.calibration import Calibration
from gate_mapping.mapper import Mapper
from racing_common.ros import conversions, node, wire

_CALIBRATION_PERIOD = 0.5  # s


def calibration_message(stamp: float, calibration: Calibration) -> msg.Calibration:
    """The message's fields have the dataclass's names."""
    fields, mount = asdict(calibration), calibration.mount
    del fields["mount"]
    angles = mount.tilt_deg, mount.pan_deg, mount.roll_deg
    header = conversions.header(stamp, conversions.BODY_FRAME)
    return msg.Calibration(header=header, mount_deg=angles, **fields)


class MappingNode:
    """Publishes after each image and each gate passed, and at 10 Hz without either."""

    def __init__(self) -> None:
        mission = node.wait_for_mission()
        if mission.is_on_gates:
            return  # the gate_odometry node publishes the map
        self._mapper = Mapper(mission)
        self._lock = threading.Lock()
        self._publish = node.publisher("gate_map", msg.GateMap, latch=True)
        self._publish_calibration = node.publisher("camera_estimate", msg.Calibration, latch=True)
        self._calibration_stamp = -math.inf
        node.subscribe("odometry", wire.Odometry, self._on_odometry, queue=50)
        node.subscribe("gate_measurements", msg.GateMeasurements, self._on_measurements, queue=5)
        node.subscribe("controller_status", msg.ControllerStatus, self._on_status)

    def _on_odometry(self, message: wire.Odometry) -> None:
        with self._lock:
            if self._mapper.add_odometry(message.value):
                self._publish_map()

    def _on_measurements(self, message: msg.GateMeasurements) -> None:
        with self._lock:
            self._mapper.add_measurements(conversions.measurements_from(message))
            self._publish_map()

    def _on_status(self, message: msg.ControllerStatus) -> None:
        with self._lock:
            self._mapper.add_status(conversions.status_from(message))

    def _publish_map(self) -> None:
        gate_map = self._mapper.estimate()
        if gate_map is None:
            return
        self._publish(conversions.gate_map_message(gate_map))
        if abs(gate_map.stamp - self._calibration_stamp) > _CALIBRATION_PERIOD:
            self._calibration_stamp = gate_map.stamp
            self._publish_calibration(calibration_message(gate_map.stamp, self._mapper.calibration))


def main() -> None:
    """Runs the node."""
    node.run_node("mapping", MappingNode)
