"""Paces simulated time: by the wall clock, or slower if the computer can't keep up."""

from __future__ import annotations

import time
from functools import partial
from typing import Callable, Mapping

import rospy

from racing_common.ros import node
from racing_sim.scenario import Scenario

_CATCH_UP = 0.6  # a late step still takes this share of its time, so that other nodes can run
_MAX_DEBT = 0.25  # s of lateness that are made up for
_MAX_WAIT = 1.0  # s after which time stops waiting for a quiet topic
_POLL = 0.0005  # s
_SLACK = 0.012  # s by which a message may be overdue before time waits for it


def allowed_silences(scenario: Scenario, step: float) -> dict[str, float]:
    """The simulated seconds for which each topic may be silent, at this physics step."""
    mission = scenario.mission
    frames = 3 if scenario.conditions.effects.dropped_frames else 1
    control = 1 / mission.settings.mpc.rate + _SLACK
    return {
        "command/motor_speed": step + _SLACK,
        "output_status": 0.03 + 3 * _SLACK,
        "odometry": control,
        "command/rate_thrust": control,
        "reference": 2 / mission.settings.planning.rate,
        "gate_map": 0.1 + 3 * _SLACK,
        "gate_measurements": frames / mission.vehicle.camera.rate + 4 * _SLACK,
    }


class TopicWatch:
    """Finds the topics that have been silent for too long. Each counts from its first message.

    A busy computer stalls nodes for tenths of a second, which is no fault of the stack. So
    simulated time waits for them, which lowers the real-time factor.
    """

    def __init__(self, silences: Mapping[str, float], clock: Callable[[], float]) -> None:
        self._silences, self._clock = silences, clock
        self._heard: dict[str, float] = {}
        for topic in silences:
            node.subscribe(topic, rospy.AnyMsg, partial(self._hear, topic))

    def overdue(self) -> list[str]:
        """The topics that are overdue by the simulated clock."""
        now, heard = self._clock(), self._heard.copy()
        return [topic for topic in heard if now - heard[topic] > self._silences[topic]]

    def wait(self) -> None:
        """Blocks until no topic is overdue. One that stays silent is ignored until it resumes."""
        give_up = time.monotonic() + _MAX_WAIT
        while overdue := self.overdue():
            if time.monotonic() > give_up:
                for topic in overdue:
                    del self._heard[topic]
            time.sleep(_POLL)

    def _hear(self, topic: str, _: rospy.AnyMsg) -> None:
        self._heard[topic] = self._clock()


class Pacer:
    """Paces the embedded simulator's steps."""

    def __init__(self, step: float, silences: Mapping[str, float]) -> None:
        self._step, self._now = step, 0.0
        self._watch = TopicWatch(silences, lambda: self._now)
        self._due = self._began = time.monotonic()

    def wait(self, now: float) -> None:
        """Returns when the step after simulated time ``now`` should begin."""
        self._now = now
        self._due = max(self._due + self._step, self._began - _MAX_DEBT)
        time.sleep(max(max(self._due, self._began + _CATCH_UP * self._step) - time.monotonic(), 0))
        self._watch.wait()
        self._began = time.monotonic()
