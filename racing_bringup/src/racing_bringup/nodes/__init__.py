"""The part of the command line that joins a ROS graph."""
