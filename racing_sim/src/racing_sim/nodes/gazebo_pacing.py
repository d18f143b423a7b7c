"""Pauses Gazebo while a flight node is behind, because Gazebo itself never waits."""

from __future__ import annotations

import threading
import time
from typing import Callable, Mapping

import rospy
from racing_msgs import msg
from std_srvs.srv import Empty

from racing_common.ros import node
from racing_sim.nodes.pacing import TopicWatch

_POLL = 0.003  # s
_FIRST_PAUSE = 0.05  # s
_NOTICEABLE = 2.0  # s of pauses in all, after which the user is told


class GazeboPacer:
    """Watches the topics in ``silences``, and pauses physics until the overdue ones arrive."""

    def __init__(self, silences: Mapping[str, float]) -> None:
        self._watch = TopicWatch(silences, rospy.get_time)
        self._pause = rospy.ServiceProxy("/gazebo/pause_physics", Empty, persistent=True)
        self._resume = rospy.ServiceProxy("/gazebo/unpause_physics", Empty, persistent=True)
        self._has_world, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._paused_time = 0.0  # s on the wall clock

    def start(self) -> None:
        """Paces in the background, from when the vehicle is in place until the node shuts down."""
        node.subscribe("world", msg.Mission, lambda _: self._has_world.set())
        self._thread.start()
        rospy.on_shutdown(self.stop)

    def stop(self) -> None:
        """Lets a pause end first, so that a Gazebo that outlives this node is left running."""
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        """A first pause is brief, and only a topic that stays silent gets a full one.

        A topic also looks overdue if its message was read before the clock's. Its node is then
        waiting for time to pass, so that no pause would help.
        """
        suspects: list[str] = []
        try:
            while not self._stopping.wait(_POLL):
                overdue = self._watch.overdue() if self._has_world.is_set() else []
                if overdue:
                    is_stalled = any(topic in suspects for topic in overdue)
                    suspects = self._hold(self._watch.wait if is_stalled else self._wait_briefly)
                else:
                    suspects = []
        except (rospy.ServiceException, rospy.ROSException) as error:
            rospy.logwarn(f"Gazebo is no longer paced: {error}")

    def _wait_briefly(self) -> None:
        deadline = time.monotonic() + _FIRST_PAUSE
        while self._watch.overdue() and time.monotonic() < deadline:
            time.sleep(_POLL)

    def _hold(self, wait: Callable[[], None]) -> list[str]:
        """Pauses Gazebo during ``wait``. Returns the topics that were still overdue after it."""
        began = time.monotonic()
        self._pause()
        wait()
        overdue = self._watch.overdue()
        self._resume()
        self._paused_time += time.monotonic() - began
        if self._paused_time > _NOTICEABLE:
            rospy.logwarn_once(
                "this computer can't keep up, so Gazebo pauses for late nodes. "
                "If the vehicle still holds or lands by itself, lower real_time_factor:="
            )
        return overdue
