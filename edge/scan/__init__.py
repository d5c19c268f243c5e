"""Turns a scan into points, and removes the vehicle's motion during the sweep (de-skewing)."""
