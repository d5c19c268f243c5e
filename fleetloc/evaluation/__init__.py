"""This package replays recordings, reads and writes trajectory files, and measures a trajectory's error."""
