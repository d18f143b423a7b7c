"""Finds the nodes that simulated time should wait for."""

from __future__ import annotations

from functools import partial
from typing import Callable, Mapping

import rospy

from racing_common.ros import node
from racing_sim.pacing import Patience
from racing_sim.scenario import Scenario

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


class TopicWatch(Patience):
    """Finds the topics that have been silent for too long. Each counts from its first message."""

    def __init__(self, silences: Mapping[str, float], clock: Callable[[], float]) -> None:
        super().__init__(self._silent_topics)
        self._silences, self._clock = silences, clock
        self._heard: dict[str, float] = {}
        for topic in silences:
            node.subscribe(topic, rospy.AnyMsg, partial(self._hear, topic))

    def _silent_topics(self) -> list[str]:
        now, heard = self._clock(), self._heard.copy()
        return [topic for topic in heard if now - heard[topic] > self._silences[topic]]

    def _hear(self, topic: str, _: rospy.AnyMsg) -> None:
        self._heard[topic] = self._clock()
