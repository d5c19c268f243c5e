"""Alerts: each fault is caught under its own name, and nothing else is."""
