"""Scan matching: the pose near a prediction from which a scan lies best on the maps."""
