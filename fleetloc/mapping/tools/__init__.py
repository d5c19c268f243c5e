"""This package holds the tools that make a new map from an existing one. See docs/maps.md."""
