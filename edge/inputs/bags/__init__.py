"""This package reads ROS 1 and ROS 2 bags front to back, so a file without its index or its end
still serves.
"""
