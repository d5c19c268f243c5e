"""This package is the ROS 2 node. It runs on the rclpy of the ROS installation, which we do not install."""
