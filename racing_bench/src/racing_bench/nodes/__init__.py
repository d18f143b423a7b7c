"""ROS nodes: each converts messages and calls the logic beside it."""
