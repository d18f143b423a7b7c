"""gate_measurements and odometry in, gate_map and camera_estimate out."""

from __future__ import annotations

import math
from dataclasses import asdict

from racing_msgs import msg

from gate_mapping.calibration import Calibration
from gate_mapping.mapper import Mapper
from racing_common.ros import conversions, node, wire
from racing_common.ros.inbox import Inbox, Wait

_CALIBRATION_PERIOD = 0.5  # s
_PATIENCE = 0.035  # s for which odometry may wait for an image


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
        self._inbox = Inbox()
        if mission.is_on_gates:
            return  # the gate_odometry node publishes the map
        self._mapper = Mapper(mission)
        self._publish = node.publisher("gate_map", msg.GateMap, latch=True)
        self._publish_calibration = node.publisher("camera_estimate", msg.Calibration, latch=True)
        self._calibration_stamp = -math.inf
        self._inbox.subscribe("odometry", wire.Odometry, self._on_odometry, queue=50)
        self._inbox.subscribe(
            "gate_measurements", msg.GateMeasurements, self._on_measurements, 5, urgent=True
        )
        self._inbox.subscribe("controller_status", msg.ControllerStatus, self._on_status)

    def run(self) -> None:
        """Until shutdown."""
        self._inbox.spin(lambda: Wait(0.0, _PATIENCE))

    def _on_odometry(self, message: wire.Odometry) -> None:
        if self._mapper.add_odometry(message.value):
            self._publish_map()

    def _on_measurements(self, message: msg.GateMeasurements) -> None:
        self._mapper.add_measurements(conversions.measurements_from(message))
        self._publish_map()

    def _on_status(self, message: msg.ControllerStatus) -> None:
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
