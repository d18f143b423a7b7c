"""Builds the launched scenario's world in Gazebo."""

from racing_common.ros import node
from racing_sim.nodes.arguments import launched_scenario
from racing_sim.nodes.gazebo_pacing import GazeboPacer
from racing_sim.nodes.pacing import allowed_silences
from rotors_worlds import sdf
from rotors_worlds.nodes.gazebo import GazeboNode


def _make() -> GazeboNode:
    scenario = launched_scenario()
    GazeboPacer(allowed_silences(scenario, sdf.STEP)).start()
    return GazeboNode(scenario.mission, scenario.world)


def main() -> None:
    """Runs the node."""
    node.run_node("gazebo_stage", _make)
