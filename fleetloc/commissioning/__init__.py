"""This package helps to set up a vehicle: it checks recordings for mistakes, and calibrates the wheels."""
