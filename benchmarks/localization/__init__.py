"""Laser and reflector localization."""
