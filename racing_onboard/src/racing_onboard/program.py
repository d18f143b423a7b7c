"""Builds the stages that `racing_common.wiring` names, for the runners that need no ROS."""

from __future__ import annotations

from typing import Callable, Iterable

from gate_mapping.stage import MappingStage
from gate_perception.stage import PerceptionStage, make_detector
from racing_common.mission import Mission
from racing_common.stage import Stage
from racing_mpc.mpc_stage import MpcStage
from racing_mpc.output_stage import OutputStage
from racing_mpc.planning.stage import PlanningStage
from racing_onboard.options import Parts
from racing_onboard.stages.gate_odometry import GateOdometryStage
from racing_onboard.stages.odometry_input import AdapterStage


def make_stages(names: Iterable[str], mission: Mission, parts: Parts) -> dict[str, Stage]:
    """With the odometry adapter among them, the sensors are as the vehicle file describes them.
    Without it, they are along the body's axes and in the track's frame already."""
    names, folder = list(names), parts.folder
    makers: dict[str, Callable[[], Stage]] = {
        "odometry_adapter": lambda: AdapterStage(mission),
        "gate_odometry": lambda: GateOdometryStage(mission, "odometry_adapter" in names),
        "perception": lambda: PerceptionStage(
            mission, make_detector(parts.detector, parts.weights, folder)
        ),
        "mapping": lambda: MappingStage(mission),
        "mpc": lambda: MpcStage(mission, parts.controller, folder),
        "planner": lambda: PlanningStage(mission, parts.planner, folder),
        "command_output": lambda: OutputStage(mission),
    }
    has_camera = mission.settings.race.vision
    return {name: makers[name]() for name in names if has_camera or name != "perception"}
