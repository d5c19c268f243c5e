"""Judges a drive against stated limits, and writes the report for site acceptance."""
