"""Rooms and obstacles: their geometry, and their place in track files."""

import cv2
import numpy as np
import pytest

from racing_common.errors import InputError
from racing_common.formats.document import parse_document
from racing_common.formats.track_file import dump_track, parse_track
from racing_common.room import Obstacle, Room, crossing_walls

PLAIN = """start: {position: [0, 0, 0], yaw_deg: 0}
gate_size: [1.5, 1.5]
gates:
  - {position: [5, 0, 2], yaw_deg: 0, via: [[3, 1, 3]]}
"""
ROOM = "room: {corners: [[-4, -2], [11, -2], [11, 8], [-4, 8]], ceiling: 4}\n"
PILLAR = "obstacles: [{position: [4, 3], radius: 0.3, height: 2}]\n"


def parse(text):
    return parse_track(parse_document(text, "my.yaml"), vehicle_radius=0.27)


@pytest.mark.parametrize("seed", range(10))
def test_wall_distance_agrees_with_opencv_on_concave_rooms(seed):
    rng = np.random.default_rng(seed)
    angles = (np.arange(9) + rng.uniform(0, 0.5, 9)) * 2 * np.pi / 9 * rng.choice([-1, 1])
    corners = np.round(rng.uniform(6, 20, (9, 1)) * np.c_[np.cos(angles), np.sin(angles)])
    assert crossing_walls(corners) is None
    points = rng.integers(-22, 22, (200, 2)).astype(float)  # many are level with a corner
    expected = [cv2.pointPolygonTest(corners.astype(np.float32), tuple(p), True) for p in points]
    room = Room(corners, 3.0)
    np.testing.assert_allclose(room.wall_distance(points), expected, atol=1e-4)
    spans = room.walls[:, 1] - room.walls[:, 0]
    assert (room.wall_distance(room.walls.mean(axis=1) + spans[:, ::-1] * (-1e-3, 1e-3)) > 0).all()


def test_the_distance_to_an_obstacle_goes_round_its_rim():
    points = np.array([[3, 0, 1], [0, 0, 5], [4, 0, 6], [0.5, 0, 1]])
    distances = Obstacle(np.zeros(2), 1.0, 2.0).distance(points)
    np.testing.assert_allclose(distances, [2, 3, 5, -0.5])


def test_free_distance_takes_the_nearest_surface_for_any_shape_of_points():
    points = np.array([[[0, -1.5, 1], [0, 3, 3.9]], [[4, 3, 1], [12, 3, 1]]])
    track = parse(PLAIN + ROOM + PILLAR)
    np.testing.assert_allclose(track.free_distance(points), [[0.5, 0.1], [-0.3, -1]])
    assert track.free_distance(points[0, 0]) == 0.5
    assert track.free_distance(np.zeros((0, 3))).shape == (0,)
    assert (parse(PLAIN).free_distance(points) == np.inf).all()


@pytest.mark.parametrize("keys", ["", "map_sigma: 0.3\n", ROOM, PILLAR])
def test_format_2_is_written_only_when_it_is_needed(keys):
    text = dump_track(parse(PLAIN + keys))
    assert text.startswith(f"format: {2 if keys else 1}\n")
    assert keys.partition(":")[0] in text
    assert dump_track(parse(text)) == text


def test_an_outline_may_repeat_its_first_corner():
    assert len(parse(PLAIN + ROOM.replace("8]]", "8], [-4, -2]]")).room.corners) == 4


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (ROOM.replace("11", "4"), r"gates\[1\]: part of the opening is 1 m outside the room"),
        (ROOM.replace("g: 4", "g: 2.5"), "opening is 0.25 m above the ceiling"),
        (ROOM.replace("g: 4", "g: 3.1"), "'via' point is 0.1 m from the ceiling"),
        (ROOM.replace("-4", "-0.1"), "start is 0.1 m from a wall"),
        (PILLAR.replace("4, 3", "0, 0"), "start is 0.3 m inside obstacle 1"),
        (PILLAR.replace("4, 3", "5, 0.6"), "opening is .* inside obstacle 1"),
        (ROOM + PILLAR.replace("4, 3", "40, 3"), r"obstacles\[1\]: it stands outside"),
        (ROOM.replace("[11, -2], [11, 8]", "[11, 8], [11, -2]"), "corners 1 and 3 cross"),
        ("room: {corners: [[0, 0], [1, 1], [2, 2]], ceiling: 4}", "cross or overlap"),
        ("room: {corners: [], ceiling: 4}", "needs 3 to 200 different corners, not 0"),
        ("map_sigma: 0", "must be from 0.001 to 10"),
    ],
)
def test_a_track_that_does_not_fit_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        parse(PLAIN + keys)
