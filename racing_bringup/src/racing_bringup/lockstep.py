"""The public names of `racing_sim.lockstep`."""

from racing_sim.lockstep import Lockstep

__all__ = ["Lockstep"]
