"""Tilted gates, stacks, hoops and flags, in the filter on external odometry and in the count."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gate_mapping.mapper import Mapper
from gate_mapping.traversal import Traversal
from racing_common.signals import GateMeasurements
from racing_common.track import Gate, Shape, Side


def watch(bench, told, seen):
    """The map after two seconds of looking at some gates."""
    mapper, rng = Mapper(bench.mission(*told)), np.random.default_rng(0)
    for stamp in np.arange(60) / 30:
        state = bench.state(stamp, (0, 0, 5))
        mapper.add_odometry(state)
        gates = tuple(bench.see(gate, state, rng) for gate in seen)
        mapper.add_measurements(GateMeasurements(stamp, gates))
    return mapper.estimate()


def shifted(gate, shift=(0.5, -0.4, 0.1), turn=0.25):
    return gate.moved_to(gate.position + shift, gate.yaw + turn)


@pytest.mark.parametrize(("pitch", "roll"), [(-90, 0), (-45, 0), (0, 45), (-60, 20)])
@pytest.mark.parametrize("yaw_deg", [10, 160])
def test_a_tilted_gate_s_place_and_heading_are_found(bench, pitch, roll, yaw_deg):
    told = replace(
        bench.gate(4, 0, 1.5, yaw_deg), pitch=math.radians(pitch), roll=math.radians(roll)
    )
    true = shifted(told)
    pose = watch(bench, [told], [true]).poses[0]
    assert pose[:3] == pytest.approx(true.position, abs=0.15)
    assert pose[3] == pytest.approx(true.yaw, abs=0.04)


def test_a_stack_moves_together(bench):
    low, high = bench.gate(8, 0, 1.5), bench.gate(8, 0, 3.5, 180)
    hoop = replace(bench.gate(8, 0, 5.5), shape=Shape.ROUND)
    gate_map = watch(bench, [low, high, hoop], [shifted(low)])
    expected = [shifted(each).position for each in (low, high, hoop)]
    assert gate_map.poses[:, :3] == pytest.approx(np.array(expected), abs=0.25)
    assert gate_map.covariances[1:, 1, 1].max() < 0.3**2
    both = watch(bench, [low, high], [shifted(low), shifted(high)])
    assert both.poses[0, :2] == pytest.approx(both.poses[1, :2], abs=0.06)


def test_a_flag_takes_no_detection_and_keeps_the_map_s_sigma(bench):
    flag, gate = Gate.flag(np.array([8.5, -0.4]), 4.0, 0.0, Side.LEFT), bench.gate(8, 1)
    gate_map = watch(bench, [flag, gate], [shifted(gate, (0.5, -1.2, 0))])
    assert np.isfinite(gate_map.last_seen).tolist() == [False, True]
    assert gate_map.poses[0, :3] == pytest.approx(flag.position, abs=0.1)
    assert gate_map.covariances[0, 1, 1] > 1


def count(entries, path):
    traversal = Traversal()
    for position in np.array(path, float):
        traversal.advance(entries[traversal.passed % len(entries)], position)
    return traversal.passed


def test_one_step_may_pass_a_gate_and_the_flag_beside_it_but_no_gate_twice(bench):
    gate, flag = bench.gate(0, 0), Gate.flag(np.array([0.02, -2.0]), 3.0, 0.0, Side.LEFT)
    path = [(x, 0, 2) for x in np.arange(-0.95, 1, 0.2)]
    assert (count([gate, flag], path), count([gate], path)) == (2, 1)


@pytest.mark.parametrize(("shape", "passes"), [(Shape.ROUND, 1), (Shape.RECTANGLE, 0)])
def test_what_is_flown_by_the_map_alone_is_counted_leniently(bench, shape, passes):
    assert count([replace(bench.gate(0, 0), shape=shape)], [(-1, 0.9, 2), (1, 0.9, 2)]) == passes
