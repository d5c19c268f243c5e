"""Alerts: pure rules, and the pass that applies them to stored evidence."""
