"""This package connects a vehicle's controller to the agent, by a local socket, ROS 2 or VDA 5050."""
