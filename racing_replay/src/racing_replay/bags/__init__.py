"""Reading ROS 1 bags, ours and other people's."""
