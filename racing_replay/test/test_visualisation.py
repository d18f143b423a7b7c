"""What is drawn for people is where the map says."""

from dataclasses import replace

import numpy as np
import pytest

from racing_common.anchor import frame_poses, start_pose
from racing_common.camera import Camera, Mount
from racing_common.geometry import quaternion_from_euler, rotation_matrix
from racing_common.room import Obstacle, Room
from racing_common.signals import GateMap, State
from racing_replay.overlay import MAPPED, NEXT, Overlay, frame_labels
from racing_sim.scenario import make_scenario

MISSION = make_scenario({"track": "hall"}).mission
TRACK = MISSION.track
COVARIANCE = np.array([[4, 1, 0.5, 0], [1, 2, -0.3, 0], [0.5, -0.3, 1, 0], [0, 0, 0, 1]]) / 100


def gate_map(passed):
    covariances = np.tile(COVARIANCE, (8, 1, 1))
    return GateMap(1.0, frame_poses(TRACK), covariances, np.zeros(8), start_pose(TRACK), passed, 1)


def drawn(yaw, upcoming):
    """Gate 1 alone, from 4 m before it, through a camera with a focal length of 160 px."""
    attitude, still = quaternion_from_euler(yaw=yaw), np.zeros(3)
    state = State(1.0, np.array([-4.0, 0, 1.8]), attitude, still, still)
    overlay = Overlay(np.zeros((240, 320), np.uint8), Camera.pinhole(320, 240), Mount())
    alone = replace(gate_map(0), poses=frame_poses(TRACK)[:1])
    overlay.draw_map(replace(TRACK, gates=TRACK.gates[:1]), alone, upcoming, state)
    return overlay.image


@pytest.mark.parametrize("upcoming, colour", [(0, NEXT), (None, MAPPED)])
def test_a_mapped_gate_is_drawn_where_the_camera_would_see_it(upcoming, colour):
    image = drawn(0.0, upcoming)
    half_side = 2 * 160 * 0.75 / 4
    columns = np.flatnonzero(image[250].any(axis=1))
    np.testing.assert_allclose(np.abs(columns - 319.5), half_side, atol=2)
    assert columns[0] < 320 < columns[-1]
    brightest = image[250, image[250].sum(axis=1).argmax()]
    np.testing.assert_allclose(brightest / brightest.max(), np.divide(colour, 255), atol=0.05)


def test_a_gate_behind_the_camera_is_not_drawn():
    assert not drawn(np.pi, 0).any()


def test_a_gate_flown_twice_has_both_numbers():
    twice = replace(TRACK, gates=(*TRACK.gates[:3], TRACK.gates[1]))
    assert frame_labels(twice) == ["1", "2/4", "3"]


def test_rviz_gets_the_covariance_and_the_next_gate():
    pytest.importorskip("visualization_msgs")
    from racing_common.messages.conversions import quaternion_from, vector_from
    from racing_replay.nodes import markers

    last = {marker.ns: marker for marker in markers.gate_markers(MISSION, gate_map(10))}
    ellipsoid = last["covariance"]
    axes = rotation_matrix(quaternion_from(ellipsoid.pose.orientation))
    axes = axes * vector_from(ellipsoid.scale) / (2 * markers.SIGMAS)
    np.testing.assert_allclose(axes @ axes.T, COVARIANCE[:3, :3], atol=1e-9)
    tail, head = map(vector_from, last["next gate"].points)
    np.testing.assert_allclose([tail, head], [[17, 5.5, 1.6], [17, 8.5, 1.6]])
    *_, arrow = markers.gate_markers(MISSION, gate_map(MISSION.passes))
    assert arrow.action == arrow.DELETE


def test_rviz_gets_the_room_where_drift_has_put_it():
    pytest.importorskip("visualization_msgs")
    from racing_common.messages.conversions import vector_from
    from racing_replay.nodes import markers

    room = Room(np.array([[-20, -5], [20, -5], [20, 25], [-20, 25.0]]), 6)
    track = replace(TRACK, room=room, obstacles=(Obstacle(np.array([5, 5.0]), 0.3, 4),))
    drifted = replace(gate_map(0), start_pose=start_pose(TRACK) + np.array([1, 0, 0, 0]))
    last = {m.ns: m for m in markers.gate_markers(replace(MISSION, track=track), drifted)}
    points = np.array([vector_from(point) for point in last["room"].points])
    np.testing.assert_allclose([points.min(0), points.max(0)], [[-19, -5, 0], [21, 25, 6]])
    np.testing.assert_allclose(vector_from(last["obstacles"].pose.position), [6, 5, 2])
