"""Settings of the motion model and the IMU."""

from pydantic import Field

from edge.settings.sensor import Sensor
from fleet.settings import Section


class Motion(Section):
    accel_sigma: float = Field(default=1.0, gt=0, le=100)  # m/s2, typical of this vehicle
    turn_accel_sigma: float = Field(default=2.0, gt=0, le=100)  # rad/s2


class Inertial(Sensor):
    gyro_sigma: float = Field(default=0.002, gt=0, le=10)  # rad/s in one sample
    gyro_bias_walk: float = Field(default=5e-5, gt=0, le=1)  # rad/s in one second
    accel_sigma: float = Field(default=0.3, gt=0, le=100)  # m/s2 in one sample, with floor vibration
