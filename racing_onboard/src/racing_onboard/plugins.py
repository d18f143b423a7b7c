"""The three parts that users can replace, and stock ones to wrap. See docs/extending.md."""

from gate_perception.stage import Detector
from racing_mpc.control.plugin import Controller, MpcController
from racing_mpc.planning.planner import GatePlanner
from racing_mpc.planning.stage import Planner

__all__ = ["Controller", "Detector", "GatePlanner", "MpcController", "Planner"]
