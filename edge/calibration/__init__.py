"""Errors of the vehicle's own sensors, learned while it drives and kept across restarts."""
