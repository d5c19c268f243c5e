"""Accuracy, speed and memory, measured. See docs/benchmarks.md."""
