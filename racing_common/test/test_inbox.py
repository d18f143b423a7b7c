"""The inbox, fed by rospy's own publishers under a real master on loopback."""

import multiprocessing
import os
import socket
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import pytest

pytest.importorskip("rosmaster")

import rospy
from rosmaster.master import Master
from std_msgs.msg import String

from racing_common.ros.inbox import Inbox
from racing_common.stage import Wait

PATIENCE = 120  # s; it only ends a test that hangs


class Done(BaseException):
    """Leaves `Inbox.spin`, which reports ordinary exceptions and carries on."""


def start_node(home):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    os.environ.pop("ROS_HOSTNAME", None)
    os.environ.update(ROS_MASTER_URI=f"http://127.0.0.1:{port}", ROS_IP="127.0.0.1", ROS_HOME=home)
    Master(port).start()
    rospy.init_node("reader", disable_signals=True, disable_rosout=True)


@pytest.fixture
def in_a_node(tmp_path):
    """Calls a function in a process of its own, as a process can be a node only once."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, start_node, (str(tmp_path),)) as pool:
        yield lambda function: pool.submit(function).result()


def spin_until(inbox, condition):
    deadline = time.monotonic() + PATIENCE

    def after_round():
        if condition() or time.monotonic() > deadline:
            raise Done
        return Wait(0.0, 0.01)

    with pytest.raises(Done):
        inbox.spin(after_round)


def connected_publisher(inbox, topic, heard):
    """It has no queue, so a message is in the socket when `publish` returns."""
    publisher = rospy.Publisher(topic, String, tcp_nodelay=True, latch=True)
    publisher.publish(f"{topic} is up")
    spin_until(inbox, lambda: f"{topic} is up" in heard)
    heard.clear()
    return publisher


def listen(inbox, heard, topic, **options):
    inbox.subscribe(topic, String, lambda message: heard.append(message.data), **options)


def one_round():
    inbox, heard = Inbox(), []
    listen(inbox, heard, "odometry", urgent=True)
    listen(inbox, heard, "imu", queue=2)
    listen(inbox, heard, "map")
    publishers = {
        topic: connected_publisher(inbox, topic, heard) for topic in ("odometry", "map", "imu")
    }
    for topic, publisher in publishers.items():
        for number in range(3):
            publisher.publish(f"{topic} {number}")
    spin_until(inbox, lambda: heard)
    return heard


def test_a_round_gives_the_newest_messages_with_the_urgent_ones_last(in_a_node):
    assert in_a_node(one_round) == ["imu 1", "imu 2", "map 2", "odometry 2"]


def a_long_wait():
    inbox, heard, rounds = Inbox(), [], []
    listen(inbox, heard, "odometry", urgent=True)
    listen(inbox, heard, "map")
    odometry, gate_map = (connected_publisher(inbox, topic, heard) for topic in ("odometry", "map"))

    def after_round():
        rounds.append(list(heard))
        if len(rounds) > 1:
            raise Done
        gate_map.publish("map")
        threading.Timer(0.2, odometry.publish, ["odometry"]).start()
        return Wait(0.0, 1e6)

    with pytest.raises(Done):
        inbox.spin(after_round)
    return rounds


def test_only_an_urgent_message_ends_a_wait(in_a_node):
    assert in_a_node(a_long_wait) == [[], ["map", "odometry"]]


def a_large_message():
    inbox, heard = Inbox(), []
    listen(inbox, heard, "image")
    publisher, text = connected_publisher(inbox, "image", heard), os.urandom(10_000_000).hex()
    threading.Thread(target=publisher.publish, args=[text], daemon=True).start()
    spin_until(inbox, lambda: heard)
    return heard == [text]


def test_a_message_larger_than_the_buffer_arrives_whole(in_a_node):
    assert in_a_node(a_large_message)


def a_restarted_publisher():
    inbox, heard = Inbox(), []
    listen(inbox, heard, "odometry", urgent=True)
    for _ in range(3):
        publisher = connected_publisher(inbox, "odometry", heard)
        publisher.publish("again")
        spin_until(inbox, lambda: heard)
        publisher.unregister()
        spin_until(inbox, lambda: not inbox._connections)
    return heard


def test_a_publisher_may_come_and_go(in_a_node):
    assert in_a_node(a_restarted_publisher) == ["again"]


def a_failing_callback():
    inbox, heard = Inbox(), []

    def callback(message):
        if message.data == "bad":
            raise ValueError("no good")
        heard.append(message.data)

    inbox.subscribe("odometry", String, callback, queue=5)
    listen(inbox, heard, "stage_fault")
    publisher = connected_publisher(inbox, "odometry", heard)
    publisher.publish("bad")
    publisher.publish("good")
    spin_until(inbox, lambda: len(heard) == 2)
    return heard


def test_a_failing_callback_is_reported_and_the_topic_lives_on(in_a_node):
    good, fault = in_a_node(a_failing_callback)
    assert good == "good"
    assert fault.startswith("the reader node failed") and "no good" in fault
