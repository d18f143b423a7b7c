"""The launch arguments, as the launch files put them under ``race/`` on the parameter server."""

from __future__ import annotations

import rospy

from racing_common.ros.node import launch_folder
from racing_sim.scenario import Scenario, make_scenario


def launched_scenario() -> Scenario:
    """Every node that asks gets the same one."""
    return make_scenario(rospy.get_param("race"), launch_folder())
