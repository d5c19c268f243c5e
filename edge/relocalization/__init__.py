"""Relocalization: finding the vehicle on the map when its pose is unknown or contradicted."""
