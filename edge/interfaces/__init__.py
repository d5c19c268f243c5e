"""How a vehicle's controller talks to the agent: a local socket, ROS 2 or VDA 5050."""
