"""ROS 1 and ROS 2 bags, read front to back so that a file without its index or its end still serves."""
