"""Judges and diagnoses a simulated flight, writes its results and ends the launch."""

from __future__ import annotations

import threading
import time
from dataclasses import replace
from functools import partial
from typing import Any, Callable

import rospy
from nav_msgs.msg import Odometry
from racing_msgs import msg
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64, String

from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.signals import FlightEnvelope, State
from racing_replay.diagnosis import Debrief
from racing_sim.nodes.arguments import launched_scenario
from racing_sim.nodes.truth import subscribe_to_truth
from racing_sim.operator import Operator
from racing_sim.progress import ProgressLine
from racing_sim.results import FlightLog

_RATE = 100.0  # Hz
_POLL = 0.1  # s
_PATIENCE = 20.0  # s for which a start may be refused, as the nodes are slow to come up
_HEARD: dict[str, tuple[Any, Callable[[Any], Any]]] = {  # for the diagnosis alone
    "odometry": (Odometry, conversions.state_from),
    "imu": (Imu, conversions.imu_from),
    "gate_measurements": (msg.GateMeasurements, conversions.measurements_from),
    "stage_fault": (String, lambda message: message.data),
}


class RefereeNode:
    """The results so far are written on Ctrl-C too."""

    def __init__(self) -> None:
        world = node.wait_for_mission("world").track
        self._log = FlightLog(replace(launched_scenario(), world=world))
        self._debrief = Debrief(self._log.scenario.mission)
        self._operator = Operator(self._log, _PATIENCE)
        self._out = node.file_parameter("~out")
        self._lock = threading.Lock()
        self._takeoff: tuple[float, float] | None = None  # wall time and simulated time
        self._commands = 0
        self._envelope: FlightEnvelope | None = None
        subscribe_to_truth(self._on_truth, _RATE, queue=2000)
        node.subscribe("gate_map", msg.GateMap, self._on_gate_map)
        node.subscribe("flight_envelope", msg.FlightEnvelope, self._on_envelope)
        node.subscribe("controller_status", msg.ControllerStatus, self._on_status, queue=10)
        node.subscribe("command/rate_thrust", rospy.AnyMsg, self._on_command, queue=200)
        node.subscribe("command_delay", Float64, self._on_delay)
        node.subscribe("refusal", String, self._on_refusal)
        for topic, (kind, convert) in _HEARD.items():
            node.subscribe(topic, kind, partial(self._on_heard, topic, convert), queue=200)

    def run(self) -> None:
        """Returns when the flight is over."""
        progress = ProgressLine(self._log)
        while not rospy.is_shutdown() and self._log.referee.outcome is None:
            progress.update()
            time.sleep(_POLL)
        with self._lock:
            if self._out and rospy.is_shutdown():  # roslaunch may not wait for the diagnosis
                self._log.save(self._out)
            self._log.findings = self._debrief.findings()
            progress.finish()
            if self._out:
                self._log.save(self._out)

    def _on_truth(self, truth: State) -> None:
        with self._lock:
            wall, stamp = self._takeoff or (0.0, truth.stamp)
            flown, measured = truth.stamp - stamp, self._log.measured
            if self._log.referee.outcome is None and flown > 0:
                measured["real_time_factor"] = flown / (time.monotonic() - wall)
                measured["command_rate"] = self._commands / flown
            self._log.add_truth(truth)

    def _on_heard(self, topic: str, convert: Callable[[Any], Any], message: Any) -> None:
        with self._lock:
            self._debrief.add(topic, convert(message))

    def _on_gate_map(self, message: msg.GateMap) -> None:
        with self._lock:
            self._log.gate_map = conversions.gate_map_from(message)
            self._debrief.add("gate_map", self._log.gate_map)

    def _on_status(self, message: msg.ControllerStatus) -> None:
        status = conversions.status_from(message, self._envelope)
        with self._lock:
            self._log.add_status(status)
            self._debrief.add("controller_status", status)

    def _on_refusal(self, message: String) -> None:
        with self._lock:
            self._operator.hear(rospy.get_time(), message.data)

    def _on_envelope(self, message: msg.FlightEnvelope) -> None:
        self._envelope = conversions.envelope_from(message)

    def _on_delay(self, message: Float64) -> None:
        self._log.measured["command_delay_99"] = message.data

    def _on_command(self, _: rospy.AnyMsg) -> None:
        self._takeoff = self._takeoff or (time.monotonic(), rospy.get_time())
        self._commands += 1


def main() -> None:
    """Runs the node."""
    node.run_node("referee", RefereeNode)
