"""The vehicle's maps: the static one laid out for fast look-ups, and the dynamic one that it learns."""
