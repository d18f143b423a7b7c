"""Pauses Gazebo while a flight node is behind, because Gazebo itself never waits."""

from __future__ import annotations

import threading
import time
from typing import Mapping

import rospy
from std_srvs.srv import Empty

from racing_sim.nodes.pacing import TopicWatch

_POLL = 0.003  # s
_NOTICEABLE = 2.0  # s of pauses in all, after which the user is told


class GazeboPacer:
    """Watches the topics in ``silences``, and pauses physics until the overdue ones arrive."""

    def __init__(self, silences: Mapping[str, float]) -> None:
        self._watch = TopicWatch(silences, rospy.get_time)
        self._pause = rospy.ServiceProxy("/gazebo/pause_physics", Empty, persistent=True)
        self._resume = rospy.ServiceProxy("/gazebo/unpause_physics", Empty, persistent=True)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._paused_time = 0.0  # s on the wall clock

    def start(self) -> None:
        """Paces in the background until the node shuts down."""
        self._thread.start()
        rospy.on_shutdown(self.stop)

    def stop(self) -> None:
        """Lets a pause end first, so that a Gazebo that outlives this node is left running."""
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            while not self._stopping.wait(_POLL):
                if overdue := self._watch.overdue():
                    self._hold(overdue[0])
        except (rospy.ServiceException, rospy.ROSException) as error:
            rospy.logwarn(f"Gazebo is no longer paced: {error}")

    def _hold(self, topic: str) -> None:
        began = time.monotonic()
        self._pause()
        self._watch.wait()
        self._resume()
        self._paused_time += time.monotonic() - began
        if self._paused_time > _NOTICEABLE:
            rospy.logwarn_once(
                f"this computer can't keep up, so Gazebo pauses for late topics, such as {topic}. "
                "If the vehicle still holds or lands by itself, lower real_time_factor:="
            )
