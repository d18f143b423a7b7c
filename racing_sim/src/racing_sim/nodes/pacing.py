"""Paces simulated time: by the wall clock, or slower if the computer can't keep up."""

from __future__ import annotations

import time
from functools import partial
from typing import Mapping

import rospy

from racing_common.ros import node

_CATCH_UP = 0.6  # a late step still takes this share of its time, so that other nodes can run
_MAX_DEBT = 0.25  # s of lateness that are made up for
_MAX_WAIT = 1.0  # s after which time stops waiting for a quiet topic
_POLL = 0.0005  # s


class Pacer:
    """Holds simulated time while a node is starved of processor time.

    A busy computer stalls nodes for tenths of a second, which is no fault of the stack. Time
    stops when a topic in ``silences`` has been quiet for its limit, in simulated seconds. The
    waiting lowers the real-time factor.
    """

    def __init__(self, step: float, silences: Mapping[str, float]) -> None:
        self._step, self._silences = step, silences
        self._now = 0.0
        self._due = self._began = time.monotonic()
        self._heard: dict[str, float] = {}
        for topic in silences:
            node.subscribe(topic, rospy.AnyMsg, partial(self._hear, topic))

    def wait(self, now: float) -> None:
        """Returns when the step after simulated time ``now`` should begin."""
        self._now = now
        self._due = max(self._due + self._step, self._began - _MAX_DEBT)
        time.sleep(max(max(self._due, self._began + _CATCH_UP * self._step) - time.monotonic(), 0))
        give_up = time.monotonic() + _MAX_WAIT
        for topic in list(self._heard):
            while now - self._heard[topic] > self._silences[topic]:
                if time.monotonic() > give_up:
                    del self._heard[topic]
                    break
                time.sleep(_POLL)
        self._began = time.monotonic()

    def _hear(self, topic: str, _: rospy.AnyMsg) -> None:
        self._heard[topic] = self._now
