"""This package defines the vehicle file. Every setting is optional, and docs/vehicle.md lists them."""

from fleet.vehicle.sensor import Mount, Sensor
from fleet.vehicle.vehicle import Laser, Odometry, Particles, Reflectors, VehicleSettings, read_vehicle_file

__all__ = [
    "Laser",
    "Mount",
    "Odometry",
    "Particles",
    "Reflectors",
    "Sensor",
    "VehicleSettings",
    "read_vehicle_file",
]
