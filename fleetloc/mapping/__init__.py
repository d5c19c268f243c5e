"""This package makes maps from recordings. See docs/maps.md."""
