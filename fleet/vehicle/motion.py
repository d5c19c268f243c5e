"""Defines the settings of the motion model and the IMU."""

from typing import Literal

from pydantic import Field

from fleet.settings import Section
from fleet.vehicle.sensor import Sensor


class Motion(Section):
    """These settings choose the filter, and say how sharply the vehicle can change its speed."""

    filter: Literal["ekf", "ukf"] = "ekf"
    tilt: bool = False  # Estimate roll and pitch, for sites with ramps.
    accel_sigma: float = Field(default=1.0, gt=0, le=100)  # m/s2, typical of this vehicle
    turn_accel_sigma: float = Field(default=2.0, gt=0, le=100)  # rad/s2
    # Each of the two grows by the factor hypot(1, speed_gain * speed), with its speed in m/s or rad/s.
    speed_gain: float = Field(default=0.25, ge=0, le=10)


class Inertial(Sensor):
    """These are the settings of the IMU."""

    gyro_sigma: float = Field(default=0.002, gt=0, le=10)  # rad/s in one sample
    gyro_bias_walk: float = Field(default=5e-5, gt=0, le=1)  # rad/s in one second
    accel_sigma: float = Field(default=0.3, gt=0, le=100)  # m/s2 in one sample, with floor vibration
    tilt_sigma: float = Field(default=0.02, gt=0, le=10)  # rad in one sample of its own roll and pitch
