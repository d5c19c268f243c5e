"""Scan matching finds the pose near a prediction from which a scan fits the maps best."""
