"""Builds the launched scenario's world in Gazebo."""

from racing_common.ros import node
from racing_sim.nodes.arguments import launched_scenario
from rotors_worlds.nodes.gazebo import GazeboNode


def _make() -> GazeboNode:
    scenario = launched_scenario()
    return GazeboNode(scenario.mission, scenario.world)


def main() -> None:
    """Runs the node."""
    node.run_node("gazebo_stage", _make)
