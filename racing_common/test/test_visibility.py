import math

import numpy as np
import pytest

from racing_common.camera import Camera, Mount
from racing_common.track import Gate
from racing_common.visibility import Reach, Sightlines

REACH = Reach(1.0, 7.0, 50)


def lines_to(*pose, pitch_deg=0.0):
    return Sightlines(np.zeros(3), np.array([pose], float), np.ones(1), math.radians(pitch_deg))


@pytest.mark.parametrize(
    ("pose", "pitch_deg", "expected"),
    [
        ((4, 0, 0, 0), 0, True),
        ((4, 0, 0, math.pi), 0, True),
        ((0.9, 0, 0, 0), 0, False),
        ((7.1, 0, 0, 0), 0, False),
        ((4, 0, 0, 1.0), 0, False),
        ((4, 0, 0, 0), -90, False),
        ((1, 0, -4, 0), -90, True),
    ],
)
def test_a_gate_is_within_reach_by_its_range_and_slant(pose, pitch_deg, expected):
    assert lines_to(*pose, pitch_deg=pitch_deg).are_within(REACH).tolist() == [expected]


def test_plainness_fades_between_two_reaches():
    assert lines_to(9, 0, 0, 0).plainness(REACH, Reach(1, 11, 70)) == pytest.approx([0.5])


@pytest.mark.parametrize("half_angles", [0.6, np.array([0.8, 0.6])])
def test_a_framed_gate_has_its_corners_in_the_image(half_angles):
    lens, optical = Camera(160, 120, (95, 95), (80, 60), "equidistant"), Mount().body_from_optical
    poses = np.random.default_rng(0).uniform(-8, 8, (400, 4))
    framed = Sightlines(np.zeros(3), poses, np.full(400, 1.4)).are_framed(optical, half_angles)
    assert framed.sum() > 10
    for *position, yaw in poses[framed]:
        corners = Gate(np.array(position), yaw, (1.0, 1.0)).corners()
        assert lens.contains(lens.project(corners @ optical)).all()
