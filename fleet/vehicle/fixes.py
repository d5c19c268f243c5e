"""Defines the settings of GNSS, of the heading sensor, and of pose fixes from another localizer."""

from typing import Literal

from pydantic import Field

from fleet.settings import Section
from fleet.vehicle.sensor import Angle, Sensor


class Datum(Section):
    """The datum ties the map to the earth, by giving one point in both frames."""

    lat: float = Field(ge=-90, le=90)  # degrees
    lon: float = Field(ge=-180, le=180)
    alt: float = Field(default=0.0, ge=-9000, le=9000)  # m above the ellipsoid, for fixes that state none
    x: float = Field(default=0.0, ge=-1e7, le=1e7)
    y: float = Field(default=0.0, ge=-1e7, le=1e7)
    yaw: Angle = 0.0  # of the map's x axis, counter-clockwise from east


class FixSettings(Sensor):
    """These settings say how a sensor of absolute positions treats fixes that disagree with the filter."""

    outliers: Literal["weight", "saturate"] = "weight"
    outlier_sigmas: float = Field(default=3.0, ge=1, le=100)
    # Rejected fixes that agree with each other for this long overrule the filter.
    overrule_s: float = Field(default=3.0, ge=0, le=3600)


class GnssSettings(FixSettings):
    """These are the settings of the GNSS receiver."""

    datum: Datum | None = None
    sigma_m: float | None = Field(default=None, ge=0.001, le=1000)  # None: as stated, else by fix quality.
    wander_s: float = Field(default=30.0, ge=0.1, le=1e5)  # How long an error lasts.


class HeadingSettings(Sensor):
    """These are the settings of a compass, or of any other sensor of absolute heading."""

    # The offset is the sensor's reading minus the heading on the map. If None, it is estimated.
    offset_rad: Angle | None = None
    # This is the noise of one reading, from which learning starts.
    sigma_rad: float = Field(default=0.01, ge=1e-5, le=1)
    # This is the size of a compass's error that comes and goes, from which learning starts. 0: a usual one.
    wander_rad: float = Field(default=0.0, ge=0, le=1)
    wander_s: float = Field(default=30.0, ge=0.1, le=1e5)  # This is how long that error lasts.


class PoseSettings(FixSettings):
    """These are the settings of pose fixes. The sigmas apply to fixes that state no noise of their own."""

    sigma_m: float = Field(default=0.05, ge=1e-4, le=1000)
    sigma_rad: float = Field(default=0.02, ge=1e-5, le=10)
