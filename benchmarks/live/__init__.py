"""Live sensors, through the socket and through ROS 2."""
