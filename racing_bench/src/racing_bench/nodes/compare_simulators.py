"""Flies the same motor commands in RotorS and in the embedded simulator, and prints both."""

from __future__ import annotations

import queue
import sys

import numpy as np
import rospy
from mav_msgs.msg import Actuators
from nav_msgs.msg import Odometry

from racing_bench.manoeuvres import MANOEUVRES, Manoeuvre, fly_embedded
from racing_common.errors import InputError
from racing_common.messages.conversions import state_from
from racing_common.mission import load_vehicle
from racing_common.signals import State
from racing_common.track import Gate, Track
from rotors_worlds.ros import programs, stage
from rotors_worlds.sdf import world_sdf

TOLERANCE = 0.1
_NAME = "hummingbird"
_FAR_GATE = Gate(np.array([60.0, 60.0, 2.0]), 0.0, (1.5, 1.5))
_FIELD = Track("field", False, np.zeros(3), 0.0, _FAR_GATE.size, (_FAR_GATE,))
_REST = Manoeuvre("rest", [(0.5, np.zeros(4))], len)
_PATIENCE = 60.0  # s


class _Rotors:
    def __init__(self) -> None:
        self._motors = rospy.Publisher(f"/{_NAME}/command/motor_speed", Actuators, queue_size=1)
        self._truth: queue.SimpleQueue[Odometry] = queue.SimpleQueue()
        topic = f"/{_NAME}/ground_truth/odometry"
        rospy.Subscriber(topic, Odometry, self._truth.put, tcp_nodelay=True)

    def fly(self, manoeuvre: Manoeuvre) -> list[State]:
        while not self._truth.empty():
            self._truth.get()
        states = [state_from(self._truth.get(timeout=_PATIENCE))]
        while (speeds := manoeuvre.speeds_at(states[-1].stamp - states[0].stamp)) is not None:
            self._motors.publish(Actuators(angular_velocities=speeds.tolist()))
            states.append(state_from(self._truth.get(timeout=_PATIENCE)))
        return states


def _compare() -> bool:
    vehicle, rotors, agree = load_vehicle(), _Rotors(), True
    print(f"{'':44}{'RotorS':>9}{'embedded':>10}{'difference':>12}")
    for manoeuvre in MANOEUVRES:
        for _ in range(2):  # the second time, the rotors have stopped
            stage.place_vehicle(_FIELD, vehicle, _NAME)
            rotors.fly(_REST)
        theirs = manoeuvre.measure(rotors.fly(manoeuvre))
        ours = manoeuvre.measure(fly_embedded(manoeuvre, vehicle, _FIELD))
        print(f"{manoeuvre.name:44}{theirs:9.3f}{ours:10.3f}{ours / theirs - 1:+12.1%}", flush=True)
        agree &= abs(ours / theirs - 1) <= TOLERANCE
    return agree


def main() -> None:
    """Starts a Gazebo of its own. Exits with 1 if a figure differs by more than `TOLERANCE`."""
    rospy.init_node("compare_simulators")
    try:
        if stage.answers(timeout=1.0):
            raise InputError("a Gazebo already runs under this master; this needs its own")
        programs.require_installation(gui=False)
        with programs.gazebo(world_sdf(_FIELD), gui=False):
            if not stage.answers(_PATIENCE):
                raise InputError("Gazebo did not start")
            sys.exit(0 if _compare() else 1)
    except InputError as error:
        rospy.logfatal("%s", error)
        sys.exit(2)
