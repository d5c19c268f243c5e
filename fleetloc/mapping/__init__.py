"""Makes maps from recordings. See docs/maps.md."""
