"""This package turns recordings and sensor messages into measurements.

`recording` is the way in for files.
"""
