"""Courses with flags, hoops, tilted gates and stacks, in the simulator."""

import math
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

from racing_common.anchor import frame_poses
from racing_common.formats.document import parse_document
from racing_common.formats.track_file import dump_track, parse_track
from racing_common.geometry import quaternion_from_euler
from racing_common.mission import load_vehicle
from racing_common.signals import State
from racing_common.track import Gate, Shape, Side, Track
from racing_sim.club_courses import club_course
from racing_sim.engine import add, add_gate_body, compile_model, mujoco
from racing_sim.layouts import displaced, resized
from racing_sim.referee import Outcome, Referee
from racing_sim.venue import build_venue


@pytest.mark.parametrize("seed", range(5))
def test_a_random_course_has_every_kind_of_entry_and_stands_off_the_map_by_structures(seed):
    rng = np.random.default_rng(seed)
    track = club_course(rng)
    assert {gate.shape for gate in track.gates} == set(Shape)
    assert min(gate.pitch for gate in track.gates) < -math.pi / 4
    assert len(track.structures) < len(track.frames)

    world = displaced(track, 0.3, rng)
    offsets = frame_poses(world) - frame_poses(track)
    assert np.linalg.norm(offsets[:, :2], axis=1).min() >= 0.15
    for members in track.structures:
        assert_allclose(offsets[list(members), :3] - offsets[members[0], :3], 0, atol=1e-9)
    assert not offsets[[frame.is_on_floor for frame in track.frames], 2].any()
    saved = parse_track(parse_document(dump_track(resized(world, 1.07)), "world.yaml"), 0.27)
    assert [g.shape for g in saved.gates] == [g.shape for g in track.gates]
    assert_allclose([g.pitch for g in saved.gates], [g.pitch for g in track.gates], atol=1e-5)


def test_what_is_drawn_and_what_collides_is_what_the_referee_judges():
    world = club_course(np.random.default_rng(0))
    venue = build_venue(world, 0.0, np.random.default_rng(0))
    assert venue.mesh.positions[venue.frame_of_vertex >= 0, 2].min() == 0
    for index, frame in enumerate(world.frames):
        assert frame.clearance(venue.mesh.positions[venue.frame_of_vertex == index]).max() < 0.01

        root = ElementTree.Element("mujoco")
        add_gate_body(add(root, "worldbody"), frame)
        model = compile_model(root)
        data = mujoco.MjData(model)
        mujoco.mj_forward(model, data)
        for target in frame.outline(frame.frame_width / 2 - 0.01):
            eye, hit = target - frame.normal, np.zeros(1, np.int32)
            distance = mujoco.mj_ray(model, data, eye, frame.normal.copy(), None, 1, -1, hit)
            assert distance == pytest.approx(0.975, abs=0.01)


GATE = Gate(np.array([10.0, 0.0, 2.0]), 0.0, (1.5, 1.5))
FLAG = Gate.flag(np.array([5.0, 2.0]), 3.0, 0.0, Side.RIGHT)
ABREAST = Gate.flag(np.array([10.01, 2.0]), 3.0, 0.0, Side.RIGHT)
DIVE = replace(GATE, pitch=-math.pi / 2)


@pytest.mark.parametrize(
    ("gates", "points", "outcome", "passes"),
    [
        ((FLAG, GATE), [(0, 0, 2), (12, 0, 2)], None, 2),
        ((FLAG, GATE), [(0, 3, 2), (7, 3, 2), (8, 0, 2), (12, 0, 2)], Outcome.MISSED_GATE, 0),
        ((FLAG, GATE), [(0, 1.8, 2), (7, 1.8, 2)], Outcome.HIT_GATE, 0),
        ((FLAG, ABREAST, GATE), [(7, 0, 2), (12, 0, 2)], Outcome.MISSED_GATE, 0),
        ((GATE, FLAG), [(0, 0, 2), (12, 0, 2)], None, 1),
        ((GATE, ABREAST), [(9.7, 0, 2), (10.2, 0, 2)], None, 2),
        ((DIVE,), [(10, 0, 4), (10, 0, 1)], None, 1),
        ((DIVE,), [(10, 0, 1), (10, 0, 4)], None, 0),
        ((DIVE,), [(0, 0, 2), (12, 0, 2)], Outcome.HIT_GATE, 0),
    ],
)
def test_the_referee(gates, points, outcome, passes):
    referee = Referee(Track("t", False, np.zeros(3), 0.0, GATE.size, gates), load_vehicle(), 1)
    path = np.linspace(points[:-1], points[1:], 20, axis=1).reshape(-1, 3)
    for stamp, position in enumerate(path):
        referee.observe(State(stamp / 10, position, quaternion_from_euler(), *np.zeros((2, 3))))
    assert referee.outcome == outcome
    assert outcome is Outcome.HIT_GATE or len(referee.pass_times) == passes
