"""This package defines the map: NDT cells in tiles, reflectors, deltas, and the files that hold them."""
