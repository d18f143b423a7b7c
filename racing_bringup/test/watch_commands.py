"""Run by test_live_safety.py: stops the master, whose process id it is given, for 5 s of a race.

It prints the longest gap between commands in simulated seconds, how many came, and the phase.
"""

import os
import signal
import sys
import time

import numpy as np
import rospy
from racing_msgs.msg import ControllerStatus
from std_msgs.msg import String

rospy.init_node("watch_commands")
times, phases = [], []
rospy.Subscriber(
    "/drone/autopilot/rate_thrust", rospy.AnyMsg, lambda _: times.append(rospy.get_time())
)
rospy.Subscriber("/drone/controller_status", ControllerStatus, lambda it: phases.append(it.phase))
request = rospy.Publisher("/drone/request", String, queue_size=1)
while "race" not in phases or not times or not request.get_num_connections():
    time.sleep(0.1)

times.clear()
began = rospy.get_time()
os.kill(int(sys.argv[1]), signal.SIGSTOP)
try:
    for name in "hold", "start":  # each change of phase is a line in the log
        request.publish(name)
        time.sleep(2.5)
    ended = rospy.get_time()
    print(np.diff([began, *times, ended]).max(), len(times), "hold" in phases, flush=True)
finally:
    os.kill(int(sys.argv[1]), signal.SIGCONT)
