"""Makes a track file from poses and gate_measurements. Services mark a gate and save the file."""

from __future__ import annotations

import threading
from dataclasses import replace
from functools import partial
from typing import Any, Callable

import numpy as np
import rospy
from racing_msgs import msg
from std_srvs.srv import Trigger, TriggerRequest, TriggerResponse

from racing_common.errors import InputError
from racing_common.geometry import UP
from racing_common.messages import conversions
from racing_common.mission import Mission, load_settings, load_vehicle
from racing_common.poses.axes import PoseAxes
from racing_common.ros import node
from racing_common.ros.poses import subscribe_poses
from racing_common.track import Gate, Track
from racing_replay.demonstration.recorder import Demonstration
from racing_replay.demonstrations import parse_start_height
from racing_replay.pose_input import PoseInput
from racing_replay.surveys import check_destination, save_surveyed_track

_REPEAT_PERIOD = 5.0  # s between two equal errors in the log


class DemonstrationNode:
    """Saves when asked, and again when it ends."""

    def __init__(self) -> None:
        self._out = node.launch_folder() / rospy.get_param("~out")
        check_destination(self._out, rospy.get_param("~overwrite"), "add overwrite:=true")
        self._closed = {"true": True, "false": False}.get(rospy.get_param("~closed").lower())
        mission = _blank_mission()
        self._start_height = parse_start_height(str(rospy.get_param("~start_height", "")))
        self._demonstration = Demonstration(
            mission.vehicle, mission.settings.mapping, mission.track.gate_size, self._start_height
        )
        axes = rospy.get_param("~odometry_axes", "")
        self._given_axes = PoseAxes.parse(axes) if axes else None
        body_frame = rospy.get_param("~body_frame", "")
        self._poses = PoseInput(rospy.resolve_name("odometry"), self._given_axes, body_frame)
        self._lock = threading.Lock()
        node.publisher("mission", msg.Mission, latch=True)(conversions.mission_message(mission))
        subscribe_poses("odometry", self._on_pose, queue=200)
        node.subscribe("gate_measurements", msg.GateMeasurements, self._on_measurements, queue=30)
        rospy.Service("mark_gate", Trigger, partial(self._serve, self._mark))
        rospy.Service("save_track", Trigger, partial(self._serve, self._save))

    def run(self) -> None:
        """Runs until Ctrl-C, then saves."""
        rospy.spin()
        with self._lock:
            print(self._save())

    def _on_pose(self, message: Any) -> None:
        with self._lock:
            try:
                state = self._poses.state(message, rospy.get_time())
            except InputError as error:
                rospy.logerr_throttle(_REPEAT_PERIOD, str(error))
                return
            if state is not None:
                self._demonstration.add_odometry(state)

    def _on_measurements(self, message: msg.GateMeasurements) -> None:
        with self._lock:
            self._demonstration.add_measurements(conversions.measurements_from(message))

    def _mark(self) -> str:
        return f"marked gate {self._demonstration.mark()}"

    def _save(self) -> str:
        self._check_axes()
        surveyed = self._demonstration.surveyed_track(self._out.stem, self._closed)
        warnings = (*self._poses.warnings, *surveyed.warnings)
        return save_surveyed_track(replace(surveyed, warnings=warnings), self._out)

    def _check_axes(self) -> None:
        """Refuses to write a mirrored track."""
        poses = self._poses
        if self._given_axes is None:
            try:
                found = poses.vertical.axes(poses.reader.stated_axes, self._start_height or 0.0)
            except InputError as error:
                raise InputError(f"{poses.topic}: {error}") from error
            if found != poses.axes:
                raise InputError(
                    f"{poses.topic}: its axes are {found}, not {poses.axes}; start again with "
                    f"odometry_axes:={found}"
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
