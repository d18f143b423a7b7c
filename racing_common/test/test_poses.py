"""Velocities from poses, axis conventions and jumps, on a flight that is known in closed form."""

import itertools
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from racing_common.anchor import Anchor
from racing_common.errors import InputError
from racing_common.geometry import GRAVITY, UP, quaternion_from_euler
from racing_common.poses.axes import PoseAxes
from racing_common.poses.frame_tree import FrameTree
from racing_common.poses.jumps import JumpRemover
from racing_common.poses.motion import MotionEstimator, Pose
from racing_common.signals import Imu, State

RADIUS, RATE, BANK = 5.0, 2.0, 0.6  # a circle at 10 m/s and 2 g


def circling(t):
    angle = RATE * t
    outwards, forwards = np.array(
        [[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0]]
    )
    orientation = quaternion_from_euler(roll=BANK, yaw=angle)
    rates = RATE * np.array([0, np.sin(BANK), np.cos(BANK)])
    return State(t, RADIUS * outwards + 2 * UP, orientation, RADIUS * RATE * forwards, rates)


def imu_of(state):
    force = -(RATE**2) * state.position * (1, 1, 0) + GRAVITY * UP
    return Imu(state.stamp, state.rates_body, force @ state.rotation)


def velocity_error(rate, jitter=0.0, imu_until=0.0):
    rng, estimator, errors = np.random.default_rng(0), MotionEstimator(), []
    for t in np.arange(0, 4, 1 / rate):
        true = circling(t)
        if t < imu_until:
            imu = imu_of(true)
            noise = rng.normal(0.3, 1.0, 3)  # with a bias
            estimator.add_imu(replace(imu, specific_force_body=imu.specific_force_body + noise))
        position = true.position + rng.normal(0, 0.001, 3)
        state = estimator.add(Pose(t + rng.uniform(0, jitter), position, true.orientation))
        if t > 1:
            errors.append(np.linalg.norm(state.velocity - true.velocity))
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize(
    ("rate", "jitter", "imu_until", "limit"),
    [
        (100, 0, 0, 0.15),
        (360, 0, 0, 0.15),
        (30, 0, 0, 0.2),
        (100, 0.004, 0, 0.5),
        (100, 0, 9, 0.06),
        (100, 0.004, 9, 0.15),
        (100, 0, 2, 0.15),
    ],
)
def test_velocity_from_noisy_poses(rate, jitter, imu_until, limit):
    assert velocity_error(rate, jitter, imu_until) < limit


def test_a_jump_of_the_source_is_no_velocity_and_is_taken_out():
    estimator, remover, jumps = MotionEstimator(), JumpRemover(), []
    reset = Anchor(1.0, np.array([7.0, -3.0, 1.0]))
    for t in np.arange(0, 3, 0.01):
        true = circling(t)
        sent = true if t < 2 else Anchor(0.0, reset.shift).state(true)
        state = estimator.add(Pose(t, sent.position, sent.orientation * (-1) ** round(100 * t)))
        mended, jump = remover.add(true if t < 2 else reset.state(true))
        jumps += [jump] if jump else []
        assert mended.position == pytest.approx(true.position, abs=0.01)
        assert mended.rotation == pytest.approx(true.rotation, abs=0.01)
        if t > 0.5:
            assert state.velocity == pytest.approx(true.velocity, abs=0.2)
            assert state.rates_body == pytest.approx(true.rates_body, abs=0.01)
    assert [jump.stamp for jump in jumps] == [pytest.approx(2)]


@pytest.mark.parametrize("rate", [5, 10, 100])
def test_fast_flight_is_no_jump(rate):
    remover = JumpRemover()
    assert not any(remover.add(circling(t))[1] for t in np.arange(0, 3, 1 / rate))


def test_unusable_poses_give_nothing():
    estimator, level = MotionEstimator(), quaternion_from_euler()
    assert estimator.add(Pose(5.0, np.zeros(3), level))
    assert estimator.add(Pose(5.0, np.ones(3), level)) is None
    assert estimator.add(Pose(5.1, np.full(3, np.nan), level)) is None
    assert estimator.add(Pose(1.0, np.ones(3), level)).velocity.tolist() == [0, 0, 0]


def test_every_right_handed_convention_converts_back():
    true, accepted = circling(0.4), 0
    for letters in map("".join, itertools.product("flubrd", repeat=3)):
        try:
            axes = PoseAxes.parse(f"{letters}/frd")
        except InputError:
            continue
        accepted += 1
        back, body = axes.ros_from_reference.T, np.diag([1, -1, -1])
        turned = Rotation.from_rotvec(cv_rotation_vector(back @ true.rotation @ body)).as_quat()
        sent = State(
            0,
            back @ true.position,
            np.roll(turned, 1),
            back @ true.velocity,
            body @ true.rates_body,
        )
        state = axes.to_ros(sent)
        for name in ("position", "rotation", "velocity", "rates_body"):
            assert getattr(state, name) == pytest.approx(getattr(true, name), abs=1e-6)
    assert accepted == 24


def cv_rotation_vector(matrix):
    return cv2.Rodrigues(matrix)[0].ravel()


def test_north_east_down():
    east_and_up = State(0, np.array([1.0, 2, -3]), quaternion_from_euler(yaw=0.5), UP, UP)
    state = PoseAxes.parse("NED").to_ros(east_and_up)
    assert state.position.tolist() == [1, -2, 3]
    assert abs(state.orientation @ quaternion_from_euler(yaw=-0.5)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("frames", "axes"),
    [
        (("odom_local_ned", "base_link"), "ned"),
        (("NED", ""), "ned"),
        (("odom", "base_link_frd"), "ned"),
        (("map_enu", "body_frd"), "enu/frd"),
        (("aligned_odom", "fluffy"), "None"),
    ],
)
def test_frame_names_state_their_axes(frames, axes):
    assert str(PoseAxes.from_frames(*frames)) == axes


def test_a_body_is_followed_up_the_tree_as_far_as_odom():
    tree, level = FrameTree(), quaternion_from_euler()
    for t in (1.0, 2.0):
        tree.add("map", "odom", Pose(t + 0.1, t * UP, level))
        tree.add(
            "odom", "/marker", Pose(t, np.array([t, 0, 0]), quaternion_from_euler(yaw=np.pi / 2))
        )
        tree.add("marker", "base_link", Pose(t + 0.1, np.array([0.1, 0, 0]), level))
    assert tree.frames() == ("odom", "base_link")
    assert tree.body_pose().stamp == 2
    assert tree.body_pose().position == pytest.approx([2, 0.1, 0])


@pytest.mark.parametrize(
    ("body", "links", "words"),
    [
        ("", ["world drone", "world gate"], "one of drone, gate with --body-frame"),
        ("uav", ["world drone"], "no frame 'uav'; it has drone"),
        ("a", ["a b", "b a"], "form a loop"),
    ],
)
def test_a_body_in_doubt_is_refused(body, links, words):
    tree = FrameTree(body)
    for link in links:
        tree.add(*link.split(), Pose(1.0, UP, quaternion_from_euler()))
    with pytest.raises(InputError, match=words):
        tree.body_pose()
