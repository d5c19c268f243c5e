"""Recordings and sensor messages, turned into measurements."""
