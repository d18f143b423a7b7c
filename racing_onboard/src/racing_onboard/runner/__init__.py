"""Runs the flight program with no ROS: each group of stages is a process of its own."""
