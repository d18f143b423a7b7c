"""odometry and gate_measurements in, a track file out; with services to mark a gate and to save."""

from __future__ import annotations

import threading
from dataclasses import replace
from functools import partial
from typing import Callable

import numpy as np
import rospy
from nav_msgs.msg import Odometry
from racing_msgs import msg
from std_srvs.srv import Trigger, TriggerRequest, TriggerResponse

from gate_mapping.demonstration.recorder import Demonstration
from racing_common.errors import InputError
from racing_common.geometry import UP
from racing_common.mission import Mission, load_settings, load_vehicle
from racing_common.ros import conversions, node
from racing_common.track import Gate, Track
from racing_replay.surveys import check_destination, save_surveyed_track


class DemonstrationNode:
    """Saves when asked, and again when it ends."""

    def __init__(self) -> None:
        self._out = node.launch_folder() / rospy.get_param("~out")
        check_destination(self._out, rospy.get_param("~overwrite"), "add overwrite:=true")
        self._closed = {"true": True, "false": False}.get(rospy.get_param("~closed").lower())
        mission = _blank_mission()
        self._demonstration = Demonstration(
            mission.vehicle, mission.settings.mapping, mission.track.gate_size
        )
        self._lock = threading.Lock()
        node.publisher("mission", msg.Mission, latch=True)(conversions.mission_message(mission))
        node.subscribe("odometry", Odometry, self._on_odometry, queue=200)
        node.subscribe("gate_measurements", msg.GateMeasurements, self._on_measurements, queue=30)
        rospy.Service("mark_gate", Trigger, partial(self._serve, self._mark))
        rospy.Service("save_track", Trigger, partial(self._serve, self._save))

    def run(self) -> None:
        """Until Ctrl-C."""
        rospy.spin()
        with self._lock:
            print(self._save())

    def _on_odometry(self, message: Odometry) -> None:
        with self._lock:
            self._demonstration.add_odometry(conversions.state_from(message))

    def _on_measurements(self, message: msg.GateMeasurements) -> None:
        with self._lock:
            self._demonstration.add_measurements(conversions.measurements_from(message))

    def _mark(self) -> str:
        return f"marked gate {self._demonstration.mark()}"

    def _save(self) -> str:
        return save_surveyed_track(
            self._demonstration.surveyed_track(self._out.stem, self._closed), self._out
        )

    def _serve(self, action: Callable[[], str], _: TriggerRequest) -> TriggerResponse:
        with self._lock:
            try:
                return TriggerResponse(True, action())
            except InputError as error:
                return TriggerResponse(False, str(error))


def _blank_mission() -> Mission:
    """Perception and the odometry adapter need only its vehicle, gate size and start."""
    name, settings = rospy.get_param("~vehicle"), load_settings()
    vehicle = load_vehicle(
        node.launch_folder() / name if (node.launch_folder() / name).is_file() else name
    )
    size = rospy.get_param("~gate_width"), rospy.get_param("~gate_height")
    if not min(size) > 2 * vehicle.radius:
        raise InputError(
            f"gate_width and gate_height must exceed the vehicle's {2 * vehicle.radius:g} m"
        )
    track = Track("demonstration", False, np.zeros(3), 0.0, size, (Gate(size[1] * UP, 0.0, size),))
    race = replace(settings.race, vision=rospy.get_param("~vision"))
    return Mission(track, vehicle, replace(settings, race=race))


def main() -> None:
    """Runs the node."""
    node.run_node("demonstration", DemonstrationNode)
