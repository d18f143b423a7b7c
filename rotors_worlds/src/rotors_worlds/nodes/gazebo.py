"""Starts Gazebo or attaches to a running one, and places the gates and the vehicle."""

from __future__ import annotations

import time
from contextlib import ExitStack
from dataclasses import replace
from typing import Callable

import rospy
from racing_msgs import msg

from racing_common.errors import InputError
from racing_common.messages import conversions
from racing_common.mission import Mission
from racing_common.ros import node
from racing_common.track import Track
from rotors_worlds import sdf
from rotors_worlds.ros import programs, stage

_ATTACH_TIME = 0.5  # s for a Gazebo that is running to answer
_START_TIME = 120.0  # s for one that is starting
_TOPIC_TIME = 30.0  # s
_SETTLE_TIME = 0.5  # s for the vehicle to come to rest on the start
_POLL = 0.2  # s


class GazeboNode:
    """Publishes ``world`` once the gates and the vehicle are in place; the race waits for that."""

    def __init__(self, mission: Mission, world: Track) -> None:
        self._mission, self._world = mission, world
        self._name = rospy.get_namespace().strip("/")
        self._has_ended: Callable[[], bool] = lambda: False

    def run(self) -> None:
        """A Gazebo that was found running is left running."""
        world, mission = self._world, self._mission
        with ExitStack() as stack:
            if stage.answers(_ATTACH_TIME):
                self._attach()
            else:
                self._start(stack)
            stage.place_vehicle(world, mission.vehicle, self._name)
            self._expect("ground_truth/odometry", "does the world load RotorS's ROS interface?")
            if mission.settings.race.vision:
                advice = stage.spawning_advice(self._name)
                self._expect("camera/image_raw", f"it needs our camera, and a display. {advice}")
            time.sleep(_SETTLE_TIME)
            truth = conversions.mission_message(replace(mission, track=world))
            node.publisher("world", msg.Mission, latch=True)(truth)
            while not rospy.is_shutdown():
                self._require_alive()
                time.sleep(_POLL)

    def _attach(self) -> None:
        print("attaching to the Gazebo that is running", flush=True)
        step = stage.physics_step()
        if step > 2 * sdf.STEP:
            rospy.logwarn(
                f"Gazebo's step of {step:g} s delays every command; set it with: "
                f"gz physics -s {sdf.STEP:g} -u {1 / sdf.STEP:g}"
            )
        stage.replace_gates(self._world)

    def _start(self, stack: ExitStack) -> None:
        gui, factor = rospy.get_param("~gui", False), rospy.get_param("~real_time_factor", 1.0)
        if not 0.01 <= factor <= 10:
            raise InputError(f"real_time_factor: must be from 0.01 to 10, not {factor:g}")
        programs.require_installation(gui)
        world = sdf.world_sdf(self._world, factor)
        server = stack.enter_context(programs.gazebo(world, gui))
        self._has_ended = lambda: server.poll() is not None
        self._wait(lambda: stage.answers(_POLL), _START_TIME, "Gazebo did not start")

    def _expect(self, topic: str, advice: str) -> None:
        """Waits for a message. The timeout is in wall time, because Gazebo may be paused."""
        arrived: list[rospy.AnyMsg] = []
        subscriber = node.subscribe(topic, rospy.AnyMsg, arrived.append)
        self._wait(lambda: bool(arrived), _TOPIC_TIME, f"nothing on {subscriber.name}: {advice}")
        subscriber.unregister()

    def _wait(self, is_done: Callable[[], bool], timeout: float, failure: str) -> None:
        deadline = time.monotonic() + timeout
        while not is_done():
            if rospy.is_shutdown():
                raise rospy.ROSInterruptException
            self._require_alive()
            if time.monotonic() > deadline:
                raise InputError(failure)
            time.sleep(_POLL)

    def _require_alive(self) -> None:
        if self._has_ended():
            raise InputError("Gazebo has ended; its messages are above")
