"""Poses and inertial samples as faulty drivers send them. Nothing here needs ROS."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pytest

from racing_common.camera import Camera
from racing_common.errors import InputError
from racing_common.geometry import GRAVITY, UP, quaternion_from_euler
from racing_common.messages.conversions import imu_message, state_message
from racing_common.messages.topics import IMAGES, messages_for
from racing_common.messages.types import message_class
from racing_common.signals import Frame, Imu, State
from racing_replay.bags.recording import Recording
from racing_replay.bags.source import Changes, Source
from racing_replay.bags.topics import TopicNames
from racing_replay.bags.writer import open_bag

TIMES = 10 + np.arange(240) / 100
NO_CAMERA = Changes("oval", needs_images=False)


def circling(t):
    position = np.array([3 * np.sin(t), 3 - 3 * np.cos(t), 1.0])
    orientation = quaternion_from_euler(roll=-np.arctan(3 / GRAVITY), yaw=t)
    return State(t, position, orientation, np.zeros(3), np.zeros(3))


def pose(state, stamp=None):
    sent = state_message(state if stamp is None else replace(state, stamp=stamp))
    return message_class("geometry_msgs/PoseStamped")(sent.header, sent.pose.pose)


def inertial(t):
    return Imu(t, np.array([0.1, 0.2, t]), np.array([t, 0.3, GRAVITY]))


@pytest.fixture
def bag(tmp_path):
    def bag(*streams):
        with open_bag(tmp_path / "a.bag") as write:
            for time, topic, message in sorted(chain(*streams), key=lambda entry: entry[0]):
                write(topic, time, message)
        return tmp_path / "a.bag"

    return bag


def path_of(path):
    """Asserts that the poses are on the circle at their stamps; gives their count and warnings."""
    recording = Recording(path, needs_images=False)
    states = list(recording.sensors())
    for state in states[12:]:
        assert state.position == pytest.approx(circling(state.stamp).position, abs=0.005)
    return len(states), "\n".join(recording.warnings())


@pytest.mark.parametrize("lasting", [0.2, 0.8])
@pytest.mark.parametrize("sends", ["its last pose", "zeros"])
def test_a_tracker_that_loses_its_body_leaves_a_gap_and_not_a_jump(bag, lasting, sends):
    lost = circling(11.0) if sends == "its last pose" else replace(circling(0), position=0 * UP)
    states = [lost if 11.001 < t < 11.001 + lasting else circling(t) for t in TIMES]
    count, warnings = path_of(bag([(t, "/p", pose(s, t)) for t, s in zip(TIMES, states)]))
    assert count == len(TIMES) - round(100 * lasting)
    assert "tracking is lost" in warnings
    assert "jump" not in warnings


def test_a_body_at_rest_may_repeat_its_pose(bag):
    recording = Recording(bag([(t, "/p", pose(circling(1), t)) for t in TIMES]), needs_images=False)
    assert (len(list(recording.sensors())), recording.warnings()) == (len(TIMES), [])


def arrivals(sizes):
    """For each of `TIMES`, when it arrives in bursts of these sizes."""
    bursts = filter(len, np.split(TIMES, np.cumsum(sizes)))
    return np.concatenate([burst[-1] + 1e-5 * np.arange(len(burst)) for burst in bursts])


@pytest.mark.parametrize("sizes", [[2] * 120, [6] * 40, [1, 4, 1, 1, 12, 3] * 11, [1] * 99 + [30]])
@pytest.mark.parametrize("is_stamped", [True, False])
def test_poses_that_are_stamped_in_bursts_get_their_own_times(bag, sizes, is_stamped):
    entries = zip(TIMES, arrivals(sizes + [1] * 240))
    count, warnings = path_of(
        bag([(a, "/p", pose(circling(t), a * is_stamped)) for t, a in entries])
    )
    assert count >= len(TIMES) - 12
    assert "spread out bursts on /p" in warnings
    assert "jump" not in warnings


def test_good_stamps_are_kept_in_bursts_and_at_a_kilohertz(bag):
    late = [(a, "/p", pose(circling(t))) for t, a in zip(TIMES, arrivals([6] * 40))]
    assert path_of(bag(late)) == (240, "")
    times = 10 + np.cumsum(np.random.default_rng(0).uniform(0.0005, 0.0015, 240))
    assert path_of(bag([(t, "/p", pose(circling(t))) for t in times])) == (240, "")


def half(t, field, is_marked):
    whole = inertial(t)
    kept = "rates_body" if field == "linear_acceleration" else "specific_force_body"
    message = imu_message(replace(Imu(t, 0 * UP, 0 * UP), **{kept: getattr(whole, kept)}))
    getattr(message, f"{field}_covariance")[0] = -1.0 * is_marked
    return message


@pytest.mark.parametrize("named", [None, "/cam/gyro/sample", "/cam/accel/sample"])
@pytest.mark.parametrize("is_marked", [True, False])
def test_an_imu_on_two_topics_is_joined(bag, named, is_marked):
    path = bag(
        [(t, "/p", pose(circling(t))) for t in TIMES[::4]],
        [(t, "/cam/gyro/sample", half(t, "linear_acceleration", is_marked)) for t in TIMES],
        [(t, "/cam/accel/sample", half(t, "angular_velocity", is_marked)) for t in TIMES[::3]],
    )
    source = Source(path, TopicNames(imu=named), NO_CAMERA)
    samples = [event for _, event in source.events() if isinstance(event, Imu)]
    assert len(samples) >= len(TIMES) - 3
    for sample in samples:
        assert sample.rates_body == pytest.approx(inertial(sample.stamp).rates_body)
        assert sample.specific_force_body == pytest.approx([sample.stamp, 0.3, GRAVITY])
    assert source.recording.warnings() == []


def test_a_camera_and_an_imu_are_enough_to_fly_by_gates(bag):
    frame = Frame(10.5, np.zeros((24, 32), np.uint8), Camera.pinhole(32, 24))
    images = [(10.5, f"/{name}", each) for name, each in messages_for(IMAGES, 0, frame).items()]
    path = bag(images, [(t, "/imu", imu_message(inertial(t))) for t in TIMES])
    source = Source(path, TopicNames(), Changes("oval", odometry_source="gates"))
    kinds = [type(event) for _, event in source.events()]
    assert (source.has_odometry, kinds.count(Imu), kinds.count(Frame)) == (False, 240, 1)
    with pytest.raises(InputError, match=r"no onboard odometry.*--odometry-source gates does"):
        Source(path, TopicNames(), Changes("oval"))
    with pytest.raises(InputError, match="no IMU that can be used"):
        Source(bag(images), TopicNames(), Changes("oval", odometry_source="gates"))
