"""Which missing gates slow the race, and which stop it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from racing_mpc.safety.camera_watch import CameraWatch


def fly_past(rig, is_found):
    """At 3 m/s through a row of gates. ``is_found`` takes a gate's number and the position."""
    mission = rig.mission(*(rig.gate(x, 0) for x in (6, 18, 30)))
    watch, seen, limits, faults = CameraWatch(mission), np.zeros(3), [], []
    for stamp in np.arange(1, 95) / 10:
        x = 3 * stamp
        passed = int(np.searchsorted([6, 18, 30], x))
        seen = np.where([it == passed and is_found(it, x) for it in range(3)], stamp, seen)
        gate_map = replace(rig.gate_map(mission, stamp, passed), last_seen=seen)
        watch.update(gate_map, rig.state(stamp, (x, 0, 1.5), (3, 0, 0)))
        limits.append(watch.speed_limit[0])
        faults.append(watch.fault)
    return min(limits), any(faults)


def test_gates_that_are_found_raise_no_alarm(rig):
    assert fly_past(rig, lambda gate, x: True) == (math.inf, False)


def test_one_gate_that_is_found_late_only_slows_the_race(rig):
    assert fly_past(rig, lambda gate, x: gate != 1 or x > 15) == (3, False)


def test_two_gates_that_are_not_found_stop_it(rig):
    assert fly_past(rig, lambda gate, x: gate == 0) == (3, True)


def test_a_gate_that_was_found_before_is_not_flown_through_unseen(rig):
    assert fly_past(rig, lambda gate, x: gate != 1) == (3, True)


@pytest.mark.parametrize(
    ("rate", "speed", "timeout"), [(30, 20, 0.2), (30, 10, 0.3), (30, 2, 0.6), (10, 20, 0.45)]
)
def test_a_silent_camera_is_noticed_the_sooner_the_faster_it_flies(rig, rate, speed, timeout):
    mission = rig.mission()
    watch = CameraWatch(mission)
    for stamp in np.arange(rate + 1) / rate:
        watch.update(rig.gate_map(mission, stamp), rig.state(stamp))
    assert [watch.is_late(1 + timeout + more, speed) for more in (-0.01, 0.01)] == [False, True]
