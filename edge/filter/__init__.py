"""The Kalman filter that fuses every sensor, each measurement at its own time (Sari 2020).

Start with `filter.Filter` and `layout`. docs/filter.md explains the design.
"""
