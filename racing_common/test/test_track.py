"""Gates and tracks, at random poses."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from racing_common.errors import InputError
from racing_common.track import Gate, Shape, Side, Track
from racing_common.track_file import load_track, save_track


@pytest.fixture(params=range(10))
def gate(request):
    rng = np.random.default_rng(request.param)
    size = tuple(rng.uniform(0.6, 3, 2))
    upright = Gate(rng.uniform(-50, 50, 3), rng.uniform(-7, 7), size, rng.uniform(0.02, 0.6))
    pitch, roll = rng.uniform(-1.6, 1.6, 2) * (request.param % 2)
    return replace(upright, pitch=pitch, roll=roll)


def as_hoop(gate):
    return replace(gate, shape=Shape.ROUND, size=(gate.size[0],) * 2)


def test_corners_start_top_left_as_the_pilot_sees_them():
    northwards = Gate(np.array([10.0, 20.0, 2.0]), math.pi / 2, (2.0, 1.0))
    assert_allclose(northwards.normal, [0, 1, 0], atol=1e-12)
    assert_allclose(
        northwards.corners(), [[9, 20, 2.5], [11, 20, 2.5], [11, 20, 1.5], [9, 20, 1.5]]
    )


def test_clearance_is_the_distance_to_the_nearest_bar(gate):
    local = np.random.default_rng(0).normal(size=(2000, 3)) * [0.1, 1.2, 1.2]
    to_bars = [
        np.linalg.norm(local - np.clip(local, centre - half, centre + half), axis=1)
        for centre, half in gate.bars()
    ]
    assert_allclose(gate.clearance(gate.from_gate(local)), np.min(to_bars, axis=0), atol=1e-9)


@pytest.mark.parametrize("edge", [(1, 0), (-1, 0), (0, 1), (0, -1)])
def test_only_a_forward_crossing_inside_the_opening_counts(gate, edge):
    def step(beyond_edge):
        crossing = np.array([0, *(np.array(edge) * (np.array(gate.size) / 2 + beyond_edge))])
        slant = np.array([0.2, 0.7, -0.4])  # so that the ends alone would mislead
        return gate.from_gate(crossing - slant), gate.from_gate(crossing + 3 * slant)

    assert gate.is_passed(*step(-0.01))
    assert not gate.is_passed(*step(0.01))
    assert not gate.is_passed(*reversed(step(-0.01)))


def test_a_path_with_a_sample_in_the_plane_counts_once(gate):
    path = gate.from_gate(np.outer(np.arange(-2, 3), [0.1, 0, 0]))
    assert sum(map(gate.is_passed, path, path[1:])) == 1


def test_a_frame_flown_both_ways_moves_as_one(gate):
    gate = replace(gate, pitch=0.0)
    other = replace(gate, position=np.add(gate.position, [3, 4, 0]))
    back = replace(gate, yaw=gate.yaw + math.pi)
    track = Track("t", True, np.zeros(3), 0.0, gate.size, (gate, other, back))
    assert (track.frame_of, track.frames) == ((0, 1, 0), (gate, other))

    moved = track.with_frames(np.array([[1, 2, 3, math.pi / 2], [9, 9, 9, 0]]))
    assert_allclose([g.position for g in moved.gates], [[1, 2, 3], [9, 9, 9], [1, 2, 3]])
    assert_allclose([g.normal for g in moved.gates], [[0, 1, 0], [1, 0, 0], [0, -1, 0]], atol=1e-9)


def test_an_open_track_is_flown_once_and_has_no_closing_leg():
    gates = tuple(Gate(np.array([x, y, 2.0]), 0.0, (1, 1)) for x, y in [(0, 0), (3, 0), (3, 4)])
    closed = Track("t", True, np.zeros(3), 0.0, (1, 1), gates)
    opened = replace(closed, closed=False)
    assert (closed.length, closed.passes(laps=3)) == (12, 10)
    assert (opened.length, opened.passes(laps=3)) == (7, 3)


def test_the_axes_are_yaw_then_climb_then_roll(gate):
    expected = Rotation.from_euler("ZYX", [gate.yaw, -gate.pitch, gate.roll]).as_matrix()
    assert_allclose(gate.rotation, expected, atol=1e-12)
    assert_allclose(replace(gate, pitch=-math.pi / 2).normal, [0, 0, -1], atol=1e-12)


def test_a_hoop_s_parts_fill_the_ring_that_its_clearance_measures(gate):
    hoop = as_hoop(gate)
    local = np.random.default_rng(0).normal(size=(500, 3)) * [0.1, 1.2, 1.2]
    beyond = [np.abs((local - part.centre) @ part.rotation) - part.halves for part in hoop.parts()]
    to_parts = np.linalg.norm(np.maximum(beyond, 0), axis=2).min(axis=0)
    assert_allclose(hoop.clearance(hoop.from_gate(local)), to_parts, atol=0.006 * hoop.radius)


def test_a_hoop_is_not_passed_in_the_corner_of_its_square(gate):
    hoop = as_hoop(gate)
    for share, counts in ((0.70, True), (0.72, False)):
        point = hoop.position + share * (hoop.corners()[0] - hoop.position)
        assert hoop.is_passed(point - hoop.normal, point + hoop.normal) == counts
    reach = np.linalg.norm(hoop.opening() - hoop.position, axis=1).max()
    assert reach == pytest.approx(hoop.size[0] / 2)


def test_half_height_is_that_of_the_outline(gate):
    for each in (gate, as_hoop(gate)):
        assert each.half_height() == pytest.approx(np.ptp(each.outline()[:, 2]) / 2, rel=0.006)


@pytest.mark.parametrize(
    ("x", "z", "counts"),
    [
        (9.9, 1, True),
        (5.1, 0.1, True),
        (4.9, 1, False),
        (10.1, 1, False),
        (8, 5.9, True),
        (8, 6.1, False),
    ],
)
def test_a_flag_is_passed_on_its_side_within_5_m_and_3_m_above(x, z, counts):
    southwards = Gate.flag(np.array([10.0, 0.0]), 3.0, -math.pi / 2, Side.RIGHT)  # so to its west
    north, south = np.array([x, 1, z]), np.array([x, -1, z])
    assert southwards.is_passed(north, south) == counts
    assert not southwards.is_passed(south, north)


def test_a_flag_s_frame_is_its_pole():
    flag = Gate.flag(np.array([10.0, 0.0]), 3.0, 1.0, Side.LEFT)
    points = np.array([[10, 1, 0.1], [10, 0, 3.5], [10.35, 0, 3.4], [10, 0.02, 2]])
    assert_allclose(flag.clearance(points), [0.95, 0.5, 0.5, 0])
    assert flag.is_on_floor
    assert flag.is_in_opening(flag.aim(), 0.01)


def test_frames_with_the_same_x_and_y_are_one_structure():
    places = [(0, 0, 0.8), (5, 0, 0.8), (0, 0, 2.5), (0, 0, 0.8)]
    gates = tuple(Gate(np.array(place), 0.0, (1.5, 1.5)) for place in places)
    track = Track("t", True, np.zeros(3), 0.0, (1.5, 1.5), gates)
    assert (track.structure_of, track.structures) == ((0, 1, 0), ((0, 2), (1,)))
    assert [frame.is_on_floor for frame in track.frames] == [True, True, False]


def test_the_footprint_is_the_shadow_of_the_filled_outline(gate):
    points = gate.position + np.random.default_rng(0).uniform(-3, 3, (50, 3))
    for each in (gate, as_hoop(gate)):
        filled = replace(each, size=tuple(np.add(each.size, 2 * each.frame_width))).opening(60)
        expected = np.linalg.norm((points[:, None] - filled)[..., :2], axis=2).min(axis=1)
        assert_allclose(each.footprint_distance(points), expected, atol=0.06)


def test_lists_and_text_paths_are_taken_and_arrays_are_copied(tmp_path):
    position = np.array([5.0, 0, 2])
    track = Track("t", 1, [0, 0, 0], 0, [1, 1], [Gate(position, 0, [1, 1], via=[[2, 1, 1]])])
    position[0] = 99
    save_track(track, str(tmp_path / "t.yaml"))
    (gate,) = load_track(str(tmp_path / "t.yaml")).gates
    assert (gate.position.tolist(), gate.size, gate.via.shape) == ([5, 0, 2], (1, 1), (1, 3))


@pytest.mark.parametrize("value", [None, "x\0", math.nan, [1, math.inf], [[1], [1, 2]], {1: 2}])
def test_anything_else_is_refused_by_name(value):
    gate = Gate([5, 0, 2], 0, (1, 1))
    track = Track("t", True, [0, 0, 0], 0, (1, 1), [gate])
    for name in vars(gate):
        with pytest.raises(InputError, match=name):
            replace(gate, **{name: value})
    for name in ("closed", "start_position", "start_yaw", "gate_size", "gates", "obstacles"):
        with pytest.raises(InputError, match=name):
            replace(track, **{name: value})
    for call in (lambda: load_track(value), lambda: save_track(track, value)):
        with pytest.raises(InputError, match="path must be"):
            call()


def test_a_failed_estimate_moves_an_entry_without_raising(gate):
    track = Track("t", True, np.zeros(3), 0.0, gate.size, (gate,))
    assert np.isnan(track.with_frames(np.full((1, 4), np.nan)).gates[0].normal[0])
