"""This package is the local socket, which takes readings and gives poses as JSON lines."""
