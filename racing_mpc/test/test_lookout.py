import math
from dataclasses import replace

import numpy as np
import pytest

from racing_mpc.lookout import watch_a_gate
from racing_mpc.paths import TimedPolyline

AHEAD = np.array([100.0, 0.0, 2.0])


def watched(rig, *gates, speed=1.0, unseen=()):
    """A path that ends at the origin, and where its camera is pointed."""
    mission = rig.mission(*gates)
    gate_map = rig.gate_map(mission, 0.0)
    last_seen = gate_map.last_seen.copy()
    last_seen[list(unseen)] = -math.inf
    points = np.array([[-30.0, 0, 2], [0, 0, 2]])
    path = TimedPolyline(points, speed, 8.0).reference(0.0, AHEAD)
    state = rig.state(0.0, points[0])
    return watch_a_gate(path, state, replace(gate_map, last_seen=last_seen), mission.track)


def test_it_looks_at_the_gate_that_needs_the_least_turn(rig):
    path = watched(rig, rig.gate(-5, 1), rig.gate(5, 2), rig.gate(0, 5, yaw_deg=90))
    assert path.look_at[-1] == pytest.approx([5, 2, 2])


@pytest.mark.parametrize(
    "useless",
    [(1, 0), (20, 0), (5, 0, 2, 80), (3, 0, 6)],
    ids=["too near", "too far", "edge-on", "overhead"],
)
def test_it_turns_away_from_a_gate_that_can_t_be_measured(rig, useless):
    assert watched(rig, rig.gate(*useless), rig.gate(-6, 1)).look_at[-1] == pytest.approx(
        [-6, 1, 2]
    )
    assert (watched(rig, rig.gate(*useless)).look_at == AHEAD).all()


def test_a_gate_that_was_never_seen_is_no_help(rig):
    path = watched(rig, rig.gate(5, 0), rig.gate(-6, 1), unseen=[0])
    assert path.look_at[-1] == pytest.approx([-6, 1, 2])


def test_it_turns_only_once_the_vehicle_is_slow(rig):
    path = watched(rig, rig.gate(-6, 1), speed=12.0)
    speeds = np.linalg.norm(path.velocities, axis=1)
    has_turned = (path.look_at != AHEAD).any(axis=1)
    assert has_turned[-1]
    assert speeds[has_turned].max() <= 4
    assert not has_turned[: speeds.argmax()].any()
