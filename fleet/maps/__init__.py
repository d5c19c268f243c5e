"""Maps: NDT cells in tiles, reflectors, deltas, and their files."""
