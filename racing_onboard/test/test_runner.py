"""The parts of race onboard that join its processes."""

import os
import pty
import sys

import numpy as np
import pytest

from racing_onboard.runner.clock import Clock
from racing_onboard.runner.frames import FrameRing
from racing_onboard.runner.post import Network, Post
from racing_onboard.runner.terminal import Terminal


def posts(lifeline=None):
    network = Network({"one": (), "two": ("odometry", "radio_override")})
    return [Post(network, name, float, lifeline) for name in ("one", "two")]


def test_a_receiver_that_has_stalled_holds_nobody_up_and_misses_no_newest_message():
    sender, receiver = posts()
    for count in range(5000):
        sender.send("odometry", (count, bytes(4000)))
    sender.send("radio_override", True)
    sender.send("nobody_takes_this", None)
    first = receiver.receive()
    assert 0 < len(first) < 5000
    sender.receive()
    newest = {message.topic: message.value for message in first + receiver.receive()}
    assert (newest["odometry"][0], newest["radio_override"], len(newest)) == (4999, True, 2)


def test_a_process_that_is_told_to_end_stays_until_the_aircraft_is_down():
    lifeline, held = os.pipe()
    output, control = posts(lifeline)
    output.send("in_flight", True)
    os.close(held)
    control.receive()
    control.wait(0)
    assert control.told_to_end_at and not control.is_over
    output.send("in_flight", False)
    control.receive()
    assert control.is_over


def test_an_image_that_was_overwritten_is_never_taken_for_the_one_asked_for():
    ring = FrameRing()
    tickets = [ring.put(n, np.full((4, 6, 3), (n, 0, 9), np.uint8), True) for n in range(20)]
    images = [FrameRing(ring.memory).get(ticket) for ticket in tickets]
    assert images[0] is None
    assert images[-1] is not None
    assert all(it is None or it[0, 0].tolist() == [9, 0, n] for n, it in enumerate(images))


@pytest.mark.parametrize("image", [np.zeros((4, 6)), np.zeros((4, 6, 4), np.uint8), [[0]]])
def test_what_is_no_image_is_refused(image):
    with pytest.raises(ValueError, match="8-bit"):
        FrameRing().put(0.0, image)


def test_a_simulated_clock_stops_at_the_end_of_its_step():
    clock = Clock(["control"])
    clock.set(3.0, 0.0)
    clock.promise("control", 2.9)
    assert (clock.now(), clock.overdue(3.0), clock.overdue(2.8)) == (3.0, ["control"], [])


def test_pasted_text_is_no_key(monkeypatch):
    keyboard, terminal = pty.openpty()
    with open(terminal) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        with Terminal() as crew:
            os.write(keyboard, b"ls -X\n")
            assert crew.read_keys() == ""
            os.write(keyboard, b"s")
            assert crew.read_keys() == "s"
    os.close(keyboard)
