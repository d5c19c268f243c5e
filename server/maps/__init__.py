"""Keeps the site's maps up to date from the vehicles' deltas, and hands each version out to the vehicles."""
