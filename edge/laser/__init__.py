"""Laser localization on NDT maps (Millqvist and Vinkas 2021)."""
