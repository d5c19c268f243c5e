"""Fits a vehicle file to one recorded drive."""
