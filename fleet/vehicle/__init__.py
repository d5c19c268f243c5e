"""The vehicle file. Every setting is optional; docs/vehicle.md lists them."""

from fleet.vehicle.motion import Inertial, Motion
from fleet.vehicle.sensor import Mount, Sensor
from fleet.vehicle.vehicle import (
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
