"""ROS's messages to and from the shared types, for nodes and recordings. It needs no ROS."""
