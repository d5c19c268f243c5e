"""Finds the vehicle on the map from one scan."""
