"""Dual-timescale NDT Monte Carlo localization (Millqvist and Vinkas 2021, 2.6, 2.7 and 3.5)."""
