"""Measures the vehicle's own health for its reports. The site decides which symptoms are alerts."""
