"""Tracks from made-up walks."""

import math

import numpy as np
import pytest

from racing_common.errors import InputError
from racing_common.signals import GateMeasurements
from racing_replay.demonstration.recorder import Demonstration


def through(*gates):
    return [gate.position + step * gate.normal for gate in gates for step in (-2, 2)]


def walk(bench, points, gates, marks=(), sees=lambda gate, position: True):
    """At 2 m/s from the origin, seeing what is ahead and within 10 m."""
    mission, rng = bench.mission(bench.gate(0, 0)), np.random.default_rng(0)
    demonstration = Demonstration(mission.vehicle, mission.settings.mapping, (1.5, 1.5))
    points, stamp, marks = np.array([(0, 0, 0.06), *points], float), 0.0, list(marks)
    for start, end in zip(points, points[1:]):
        length = np.linalg.norm(end - start)
        way = (end - start) / length
        for position in np.linspace(start, end, int(length / 0.15), endpoint=False):
            stamp += 0.075
            state = bench.state(stamp, position, math.atan2(way[1], way[0]), velocity=2 * way)
            offsets = [(gate, gate.position - position) for gate in gates]
            ahead = [g for g, to in offsets if 1 < 0.6 * np.linalg.norm(to) < min(to @ way, 6)]
            seen = tuple(bench.see(gate, state, rng) for gate in ahead if sees(gate, position))
            demonstration.add_measurements(GateMeasurements(stamp, seen))
            demonstration.add_odometry(state)
            if marks and np.linalg.norm(marks[0].position - position) < 0.1:
                marks.pop(0)
                demonstration.mark()
    return demonstration


def assert_same(drawn, real):
    assert len(drawn) == len(real)
    for one, other in zip(drawn, real):
        assert one.position == pytest.approx(other.position, abs=0.2)
        assert one.normal @ other.normal > 0.99


@pytest.fixture
def loop(bench):
    return [bench.gate(7, 0), bench.gate(15, 7, 3, 90), bench.gate(6, 13, 2, 180)]


def test_an_open_track(bench, loop):
    track = walk(bench, through(*loop), loop[::-1]).surveyed_track("walk").track
    assert_same(track.gates, loop)
    assert not track.closed


def test_a_second_lap_closes_the_track_and_adds_no_gate(bench, loop):
    track = walk(bench, through(*loop, *loop[:2]), loop).surveyed_track("walk").track
    assert_same(track.gates, loop)
    assert track.closed


def test_a_gate_flown_there_and_back_is_one_frame(bench):
    gates = [bench.gate(7, 0), bench.gate(16, 0), bench.gate(7, 0, yaw_deg=180)]
    points = [*through(*gates[:2]), (18, 2.5, 2), (14, 2.5, 2), *through(gates[2])]
    track = walk(bench, points, gates[:2]).surveyed_track("walk").track
    assert_same(track.gates, gates)
    assert track.frame_of == (0, 1, 0)
    assert not track.closed


def test_a_way_round_something_becomes_a_via_point(bench):
    gates = [bench.gate(7, 0), bench.gate(27, 0)]
    points = [*through(gates[0]), (16, 5, 2), (21, 0, 2), *through(gates[1])]
    first, second = walk(bench, points, gates).surveyed_track("walk").track.gates
    assert len(first.via) == 0
    assert second.via[0] == pytest.approx([16, 5, 2], abs=0.3)


def test_a_gate_that_was_seen_but_not_flown_earns_a_warning(bench):
    gates = [bench.gate(9, 0), bench.gate(12, 3)]
    surveyed = walk(bench, through(gates[0]), gates).surveyed_track("walk")
    assert_same(surveyed.track.gates, gates[:1])
    assert any("(12.0, 3.0) was seen but never flown" in line for line in surveyed.warnings)


def test_what_shows_from_afar_but_not_from_close_by_is_no_gate(bench):
    first, ghost, last = bench.gate(7, 0), bench.gate(19, 0), bench.gate(27, 0)
    gates, points = [first, ghost, last], through(first, last)
    demonstration = walk(
        bench, points, gates, sees=lambda gate, at: gate is not ghost or at[0] < 11
    )
    assert_same(demonstration.surveyed_track("walk").track.gates, [first, last])


def test_a_gate_that_the_camera_only_glimpsed_is_kept(bench):
    gates = [bench.gate(7, 0), bench.gate(17, 0), bench.gate(27, 0)]
    points = [*through(gates[0]), (12, 0, 2), (12, 4, 2), (16.5, 4, 2), (15.8, 0, 2), (19, 0, 2)]
    demonstration = walk(
        bench, [*points, *through(gates[2])], gates, sees=lambda gate, at: at[1] == 0 or at[0] < 7
    )
    assert_same(demonstration.surveyed_track("walk").track.gates, gates)


def test_gates_can_be_marked_without_a_camera(bench, loop):
    assert_same(
        walk(bench, through(*loop), [], marks=loop).surveyed_track("walk").track.gates, loop
    )


def test_parallel_gates_that_stand_close_together_stay_two(bench):
    gates = [bench.gate(7, 0), bench.gate(9, 0)]
    track = walk(bench, [(2, 0, 2), (12, 0, 2)], gates).surveyed_track("walk").track
    assert_same(track.gates, gates)


def test_the_map_sigma_covers_the_error_and_is_larger_without_a_camera(bench, loop):
    seen = walk(bench, through(*loop), loop).surveyed_track("walk").track
    marked = walk(bench, through(*loop), [], marks=loop).surveyed_track("walk").track
    errors = [np.linalg.norm(one.position - other.position) for one, other in zip(seen.gates, loop)]
    assert max(errors) < seen.map_sigma < 0.3 < marked.map_sigma


def test_a_walk_through_no_gate_is_refused(bench):
    with pytest.raises(InputError, match="no pass through a gate in 5 m"):
        walk(bench, [(5, 0, 2)], []).surveyed_track("walk")
