"""Debian 11's rospy and roslaunch call ``Thread.isAlive``, which its Python 3.9 has removed."""

import threading

threading.Thread.isAlive = threading.Thread.is_alive
