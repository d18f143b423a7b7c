"""The public names of `racing_sim.scenario`."""

from racing_sim.scenario import make_scenario

__all__ = ["make_scenario"]
