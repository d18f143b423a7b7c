"""The protocols of the three parts that users can replace. See docs/extending.md."""

from gate_perception.stage import Detector
from racing_mpc.control.plugin import Controller
from racing_mpc.planning.stage import Planner

__all__ = ["Controller", "Detector", "Planner"]
