"""The stand-in PX4's choice of mode, against recordings of PX4's own failsafe state machine.

That is its code of July 2025, stepped at 100 Hz with no global position. A step is a random
event, its value, a wait in s, and then the arming, the mode and the failsafe flag that followed.
"""

import gzip
import json
from pathlib import Path

from racing_sim.stand_in.px4_commander import Commander

SESSIONS = json.loads(
    gzip.decompress(Path(__file__).with_name("px4_recordings.json.gz").read_bytes())
)
FLAGS = {"radio": "has_radio", "stream": "has_stream", "tilt": "is_overturned"}


def first_difference(session):
    commander, parameters, now = Commander(), session["parameters"], 0.0
    commander.has_radio = commander.has_stream = True
    commander.has_position = session["has_position"]
    for step, (event, value, wait, *real) in enumerate(session["steps"]):
        if event in FLAGS:
            setattr(commander, FLAGS[event], value)
        elif event == "select":
            commander.select(value)
        elif event == "sticks":
            commander.move_sticks(parameters)
        elif value:
            commander.arm(now)
        else:
            commander.is_armed = False
        commander.update(now + 0.01, parameters)
        now += wait
        commander.update(now, parameters)
        ours = [commander.is_armed, commander.mode, commander.is_failsafe]
        if ours != real:
            return ours, parameters, session["has_position"], session["steps"][: step + 1][-5:]
    return None


def test_the_stand_in_fails_safe_and_recovers_as_px4_does():
    assert list(filter(None, map(first_difference, SESSIONS))) == []
