"""This package holds what all interfaces share to run on live sensors: the pose thread and its input."""
