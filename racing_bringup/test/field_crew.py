"""The operator and the pilot of test_live_safety.py. Arguments: the MPC node's process id, and
optionally the command output's. Every wait is in simulated time."""

import os
import signal
import sys

import rospy
from mav_msgs.msg import Actuators
from nav_msgs.msg import Odometry
from racing_msgs.msg import ControllerStatus
from std_srvs.srv import Trigger


class Crew:
    def __init__(self):
        self.status, self.height, self.is_spinning = ControllerStatus(), 0.0, False
        self.stops, self.starts = [], 0  # the height at each stop of the motors
        rospy.Subscriber("/drone/controller_status", ControllerStatus, self.on_status)
        rospy.Subscriber("/drone/ground_truth/odometry", Odometry, self.on_truth, queue_size=1)
        rospy.Subscriber("/drone/command/motor_speed", Actuators, self.on_speeds)

    def on_status(self, message):
        self.status = message

    def on_truth(self, message):
        self.height = message.pose.pose.position.z

    def on_speeds(self, message):
        was, self.is_spinning = self.is_spinning, max(message.angular_velocities) > 0
        self.starts += self.is_spinning and not was
        if was and not self.is_spinning:
            self.stops.append(self.height)

    def call(self, service):
        rospy.wait_for_service(f"/drone/{service}")
        return rospy.ServiceProxy(f"/drone/{service}", Trigger)().success

    def expect(self, what, condition, seconds=10.0):
        deadline = rospy.get_time() + seconds
        while not condition():
            assert rospy.get_time() < deadline, f"never: {what}; at {self.height} m\n{self.status}"
            rospy.sleep(0.1)
        print(what, flush=True)

    def take_off(self):
        self.expect("started", lambda: self.call("start"), 60)
        self.expect("took off", lambda: self.status.phase in ("race", "hold"), 20)
        assert self.call("hold")
        rospy.sleep(0.5)

    def take_over_and_hand_back(self):
        stops = len(self.stops)
        self.call("pilot/take_over")
        self.expect("the pilot has control", lambda: self.status.phase == "manual")
        assert not self.call("start")
        self.call("pilot/hand_back")
        self.expect("it holds after the hand-back", lambda: self.status.phase == "hold")
        rospy.sleep(1.5)
        assert (self.status.phase, len(self.stops)) == ("hold", stops), self.status
        assert self.height > 0.7

    def expect_motors_to_stay_off(self, what):
        starts = self.starts
        rospy.sleep(2.0)
        assert (self.is_spinning, self.starts) == (False, starts), what
        print(what, flush=True)


def main(mpc, command_output=None):
    rospy.init_node("crew")
    crew = Crew()
    rospy.sleep(1.0)
    assert crew.starts == 0
    crew.take_off()
    crew.take_over_and_hand_back()

    crew.call("pilot/kill")
    crew.expect("the kill stops the motors", lambda: not crew.is_spinning, 1)
    rospy.sleep(2.0)
    crew.call("pilot/hand_back")
    crew.expect_motors_to_stay_off("they stay off when the switch is released")
    crew.expect("it is idle", lambda: crew.status.phase == "idle")

    crew.take_off()
    if command_output:
        os.kill(command_output, signal.SIGKILL)
        crew.take_over_and_hand_back()
    os.kill(mpc, signal.SIGKILL)
    rospy.sleep(0.3)
    assert crew.is_spinning
    assert crew.call("cut_motors")
    crew.expect("the cut stops the motors", lambda: not crew.is_spinning, 1)
    assert crew.stops[-1] > 0.3, "that was a landing, and no cut"
    crew.expect_motors_to_stay_off("they stay off after the cut")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
