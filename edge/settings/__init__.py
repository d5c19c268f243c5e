"""The vehicle file. Every setting is optional; docs/vehicle.md lists them."""

from edge.settings.motion import Inertial, Motion
from edge.settings.sensor import Mount, Sensor
from edge.settings.vehicle import (
    Laser,
    Odometry,
    Particles,
    Reflectors,
    Streaming,
    VehicleSettings,
    read_vehicle_file,
)

__all__ = [
    "Inertial",
    "Laser",
    "Motion",
    "Mount",
    "Odometry",
    "Particles",
    "Reflectors",
    "Sensor",
    "Streaming",
    "VehicleSettings",
    "read_vehicle_file",
]
