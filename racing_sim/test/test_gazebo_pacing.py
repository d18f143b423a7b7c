"""Pausing Gazebo for late nodes, against a stand-in for its clock and services."""

import queue
from types import SimpleNamespace

import pytest

pytest.importorskip("rospy")

import rospy

from racing_common.ros import node
from racing_sim.nodes import gazebo_pacing, pacing
from racing_sim.nodes.gazebo_pacing import GazeboPacer

SILENCES = {"odometry": 0.02, "reference": 0.2}  # s
HANG = 60  # s after which a test that hangs is ended


@pytest.fixture
def gazebo(monkeypatch):
    """Set ``now``, deliver messages with ``hear[topic]``, and read the service ``calls``."""
    fake = SimpleNamespace(now=0.0, hear={}, calls=queue.Queue())
    monkeypatch.setattr("racing_sim.pacing._MAX_WAIT", HANG)
    monkeypatch.setattr(node, "subscribe", lambda topic, _, call: fake.hear.update({topic: call}))
    monkeypatch.setattr(rospy, "get_time", lambda: fake.now)
    monkeypatch.setattr(rospy, "on_shutdown", lambda call: None)
    monkeypatch.setattr(rospy, "ServiceProxy", lambda name, *_, **__: lambda: fake.calls.put(name))
    return fake


def test_a_topic_is_overdue_only_after_its_first_message_and_its_own_silence(gazebo):
    watch = pacing.TopicWatch(SILENCES, rospy.get_time)
    gazebo.now = 5.0
    assert watch.overdue() == []
    for hear in gazebo.hear.values():
        hear(None)
    gazebo.now = 5.1
    assert watch.overdue() == ["odometry"]


def test_gazebo_is_paused_until_the_late_message_arrives(gazebo, monkeypatch):
    monkeypatch.setattr(gazebo_pacing, "_FIRST_PAUSE", HANG)
    pacer = GazeboPacer(SILENCES)
    pacer.start()
    gazebo.hear["world"](None)
    gazebo.hear["odometry"](None)
    gazebo.now = 0.03
    assert gazebo.calls.get(timeout=HANG) == "/gazebo/pause_physics"
    with pytest.raises(queue.Empty):
        gazebo.calls.get(timeout=0.05)
    gazebo.hear["odometry"](None)
    assert gazebo.calls.get(timeout=HANG) == "/gazebo/unpause_physics"
    pacer.stop()
    assert gazebo.calls.empty()


def test_a_dead_node_does_not_leave_gazebo_paused(gazebo, monkeypatch):
    monkeypatch.setattr("racing_sim.pacing._MAX_WAIT", 0.05)
    pacer = GazeboPacer(SILENCES)
    pacer.start()
    gazebo.hear["world"](None)
    gazebo.hear["odometry"](None)
    gazebo.now = 0.03
    calls = [gazebo.calls.get(timeout=HANG) for _ in range(4)]  # a brief pause, and a full one
    assert calls == ["/gazebo/pause_physics", "/gazebo/unpause_physics"] * 2
    with pytest.raises(queue.Empty):
        gazebo.calls.get(timeout=0.1)
    pacer.stop()


def test_gazebo_is_not_paused_while_the_vehicle_is_being_placed(gazebo):
    pacer = GazeboPacer(SILENCES)
    pacer.start()
    gazebo.hear["odometry"](None)
    gazebo.now = 1.0
    with pytest.raises(queue.Empty):
        gazebo.calls.get(timeout=0.1)
    pacer.stop()
