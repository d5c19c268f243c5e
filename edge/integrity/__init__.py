"""Integrity: whether the pose may be trusted, and how uncertain it is reported to be."""
