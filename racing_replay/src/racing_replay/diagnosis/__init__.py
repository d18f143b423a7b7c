"""Finds out why a flight or a recording went wrong, from the data alone.

`sensors` tests how well the sensors agree, and tries the `readings` that might restore that.
`course` compares what they saw with the map. `Debrief` collects a flight's topics and runs both.
"""

from racing_replay.diagnosis.debrief import Debrief

__all__ = ["Debrief"]
