"""Learns the errors of the vehicle's own sensors while it drives, and keeps them across restarts."""
