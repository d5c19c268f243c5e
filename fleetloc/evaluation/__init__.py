"""Trajectory files, and how far one trajectory is from another."""
