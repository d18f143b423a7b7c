"""Reads and checks the user's files once, publishes the mission, and keeps the memory."""

from __future__ import annotations

from functools import partial
from types import SimpleNamespace
from typing import Any

import rospy
from racing_msgs import msg

from racing_common.camera import Mount
from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.ros.inbox import Inbox
from racing_common.signals import FlightEnvelope
from racing_common.stage import Wait
from racing_mpc.planning.feasibility import track_warnings
from racing_onboard.memory.learner import Learner
from racing_onboard.options import Parts, load_mission

_PERIOD = 0.1  # s between two rounds, so that it does not wake for each message


class MissionNode:
    """It stays, as the topic is latched."""

    def __init__(self) -> None:
        options, folder = rospy.get_param("race"), node.launch_folder()
        mission = load_mission(options, folder)
        warn = partial(rospy.logwarn, "%s")
        self._inbox, self._learner = Inbox(), Parts.from_options(options, folder).learner(warn)
        self._envelope: FlightEnvelope | None = None
        for warning in track_warnings(mission):
            warn(warning)
        node.publisher("mission", msg.Mission, latch=True)(conversions.mission_message(mission))
        if self._learner is not None:
            self._listen(self._learner)

    def run(self) -> None:
        """Until shutdown."""
        self._inbox.spin(lambda: Wait(_PERIOD, _PERIOD))
        if self._learner is not None:
            self._learner.save()

    def _listen(self, learner: Learner) -> None:
        def on_envelope(message: msg.FlightEnvelope) -> None:
            self._envelope = conversions.envelope_from(message)

        def on_camera(message: Any) -> None:
            timing = {name: getattr(message, name) for name in ("time_offset", "readout_time")}
            mount = Mount((0.0, 0.0, 0.0), *message.mount_deg)
            learner.add("camera_estimate", SimpleNamespace(mount=mount, **timing))

        def on_map(message: msg.GateMap) -> None:
            learner.add("gate_map", conversions.gate_map_from(message))

        def on_status(message: msg.ControllerStatus) -> None:
            learner.add("controller_status", conversions.status_from(message, self._envelope))

        self._inbox.subscribe("flight_envelope", msg.FlightEnvelope, on_envelope)
        self._inbox.subscribe("camera_estimate", msg.Calibration, on_camera)
        self._inbox.subscribe("gate_map", msg.GateMap, on_map, queue=20)
        self._inbox.subscribe("controller_status", msg.ControllerStatus, on_status, queue=20)


def main() -> None:
    """Runs the node."""
    node.run_node("mission", MissionNode)
