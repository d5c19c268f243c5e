"""Tools that make a new map from an existing one. See docs/maps.md."""
