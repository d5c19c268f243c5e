"""The ROS 2 node. It runs on the rclpy of the ROS installation, which is no dependency of ours."""
