"""gate_map and odometry in, reference out."""

from __future__ import annotations

import time

import rospy
from racing_msgs import msg
from std_msgs.msg import String

from racing_common.ros import conversions, node, wire
from racing_common.ros.inbox import Inbox, Wait
from racing_common.signals import FlightEnvelope
from racing_mpc.planning.stage import PlanningStage

_PATIENCE = 0.1  # s without odometry
_REST_SHARE = 0.85  # of the planning period, for which odometry is of no interest after a plan


class PlannerNode:
    """Replans on the newest odometry, at the planning rate."""

    def __init__(self) -> None:
        name = rospy.get_param("~planner", "")
        mission = node.wait_for_mission()
        self._stage = PlanningStage(mission, name, node.launch_folder())
        share = 0.0 if self._stage.wants_measurements else _REST_SHARE
        self._rest, self._resting_until = share / mission.settings.planning.rate, 0.0  # s
        self._envelope: FlightEnvelope | None = None
        self._inbox = Inbox()
        self._diagnostics = node.Diagnostics()
        self._publish = node.publisher("reference", wire.Reference)
        self._publish_fault = node.publisher("stage_fault", String)
        if self._stage.wants_measurements:
            self._inbox.subscribe("gate_measurements", msg.GateMeasurements, self._on_measurements)
        self._inbox.subscribe("odometry", wire.Odometry, self._on_odometry, urgent=True)
        self._inbox.subscribe("gate_map", msg.GateMap, self._on_gate_map)
        self._inbox.subscribe("flight_envelope", msg.FlightEnvelope, self._on_envelope)
        self._inbox.subscribe("controller_status", msg.ControllerStatus, self._on_status)

    def run(self) -> None:
        """Until shutdown."""
        self._inbox.spin(lambda: Wait(max(self._resting_until - time.monotonic(), 0.0), _PATIENCE))

    def _on_odometry(self, message: wire.Odometry) -> None:
        began = time.monotonic()
        reference = self._stage.add_odometry(message.value)
        if reference is not None:
            self._publish(wire.Reference(reference))
            self._resting_until = began + self._rest
            self._diagnostics.report(node.OK, "planning")
        elif self._stage.fault:
            self._publish_fault(String(self._stage.fault))
            self._diagnostics.report(node.ERROR, self._stage.fault)

    def _on_measurements(self, message: msg.GateMeasurements) -> None:
        self._stage.add_measurements(conversions.measurements_from(message))

    def _on_gate_map(self, message: msg.GateMap) -> None:
        self._stage.add_gate_map(conversions.gate_map_from(message))

    def _on_envelope(self, message: msg.FlightEnvelope) -> None:
        self._envelope = conversions.envelope_from(message)

    def _on_status(self, message: msg.ControllerStatus) -> None:
        self._stage.add_status(conversions.status_from(message, self._envelope))


def main() -> None:
    """Runs the node."""
    node.run_node("planner", PlannerNode)
