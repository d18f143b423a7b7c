"""The flight program: which stages exist, what each takes and gives, and how often it runs.

This is the only place where stages are connected. `ros.stage_node` runs a stage as a ROS node,
`FlightStack` runs them all in one call, and ``race onboard`` runs each group as a process.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Mapping


class Group(enum.Enum):
    """Stages that may hold each other up. No stage ever waits for one of another group."""

    VISION = "vision"  # may take 100 ms, and may die
    CONTROL = "control"  # answers every sample of the odometry
    OUTPUT = "output"  # lands the vehicle by itself if the other two fail


@dataclass(frozen=True)
class Wiring:
    """One stage. In each round it is given the messages that have come, and then it steps."""

    group: Group
    wakes_on: str  # the topic that starts a round at once; the others wait for the next round
    period: float  # s between rounds, at most, unless the stage asks for another wait
    takes: Mapping[str, int]  # each topic, and how many of its newest messages a round delivers
    gives: tuple[str, ...]
    serves: tuple[str, ...] = ()  # the operator's requests


# In the order of stepping in one call, where a plan thus takes effect one tick later, as in ROS.
STAGES = {
    "odometry_adapter": Wiring(
        Group.CONTROL,
        wakes_on="imu",
        period=0.01,
        takes={"source_state": 1, "source_odometry": 20, "controller_status": 1, "imu": 50},
        gives=("odometry", "body_imu", "odometry_advice"),
    ),
    "gate_odometry": Wiring(
        Group.CONTROL,
        wakes_on="imu",
        period=0.025,
        takes={"odometry": 10, "gate_measurements": 5, "controller_status": 1, "imu": 200},
        gives=("odometry", "odometry_advice", "gate_map", "camera_estimate", "sightings"),
    ),
    "perception": Wiring(
        Group.VISION,
        wakes_on="camera/image_raw",
        period=0.2,
        takes={"odometry": 20, "gate_map": 1, "camera/image_raw": 1},
        gives=("gate_measurements",),
    ),
    "mapping": Wiring(
        Group.VISION,
        wakes_on="gate_measurements",
        period=0.035,
        takes={"odometry": 50, "controller_status": 1, "gate_measurements": 5},
        gives=("gate_map", "camera_estimate", "sightings"),
    ),
    "mpc": Wiring(
        Group.CONTROL,
        wakes_on="odometry",
        period=0.02,
        takes={
            "body_imu": 10,
            "odometry_advice": 5,
            "reference": 1,
            "gate_map": 1,
            "radio_override": 5,
            "output_status": 10,
            "output_fault": 1,
            "stage_fault": 1,
            "request": 5,
            "odometry": 1,
        },
        gives=("command/rate_thrust", "followed_path", "controller_status", "horizon", "refusal"),
        serves=("start", "hold", "land"),
    ),
    "planner": Wiring(
        Group.VISION,
        wakes_on="odometry",
        period=0.1,
        takes={"gate_measurements": 1, "gate_map": 1, "controller_status": 1, "odometry": 1},
        gives=("reference",),
    ),
    "command_output": Wiring(
        Group.OUTPUT,
        wakes_on="command/rate_thrust",
        period=0.013,
        takes={
            "output_status": 10,
            "output_cut": 1,
            "link_handover": 10,
            "radio_override": 5,
            "followed_path": 1,
            "odometry": 10,
            "gate_map": 1,
            "imu": 50,
            "command/rate_thrust": 1,
        },
        gives=(
            *("output_status", "output_fault", "output_cut", "radio_override", "in_flight"),
            *("link_imu", "link_battery", "link_handover", "request"),
        ),
        serves=("cut_motors",),
    ),
}
# Every stage also gives "diagnostics" and "stage_fault".

HANDLERS = {  # the method by which a stage takes each topic
    "imu": "add_imu",  # Imu, along the sensor's own axes
    "body_imu": "add_imu",  # Imu, along the body's axes
    "source_odometry": "add_source_odometry",  # State, or Pose if the source has no velocity
    "source_state": "add_source_state",  # bool: whether the source says that it is tracking
    "odometry": "add_odometry",  # State
    "odometry_advice": "add_advice",  # OdometryAdvice
    "camera/image_raw": "add_frame",  # Frame
    "gate_measurements": "add_measurements",  # GateMeasurements
    "gate_map": "add_gate_map",  # GateMap
    "reference": "add_reference",  # Reference
    "followed_path": "add_path",  # Reference
    "command/rate_thrust": "add_command",  # Command
    "controller_status": "add_status",  # ControllerStatus
    "stage_fault": "add_stage_fault",  # str: why a stage gave no output
    "request": "request",  # str: one that a stage serves
    "radio_override": "add_radio_override",  # bool: whether the pilot has control
    "output_status": "add_output_status",  # LinkStatus
    "output_fault": "add_output_fault",  # str, empty when all is well
    "output_cut": "add_cut",  # None: the other output has been told to cut the motors
    "link_handover": "add_handover",  # str: what a standby must know of the flight controller
}
