"""Defines the settings of landmark sensors and rangefinders."""

from pydantic import Field

from fleet.vehicle.sensor import Sensor


class LandmarkSettings(Sensor):
    """These are the settings of a sensor of range and bearing to landmarks.

    The filter learns the noise, and only starts from these sigmas.
    """

    range_sigma: float = Field(default=0.15, gt=0, le=100)  # m
    bearing_sigma: float = Field(default=0.03, gt=0, le=1)  # rad
    survey_sigma: float = Field(default=0.01, ge=0, le=100)  # m, of the survey and the mount together
    self_calibrate: bool = True  # the range's scale and bias, and the bearing's bias


class RangefinderSettings(Sensor):
    """These are the settings of a sensor with a single beam, which measures the range to a wall."""

    range_sigma: float = Field(default=0.03, gt=0, le=10)  # m, where learning starts
    range_max_m: float = Field(default=30.0, gt=0, le=200)  # A reading this long or longer is no return.
    self_calibrate: bool = True  # the range's scale and bias
