"""Maps built from a drive."""
