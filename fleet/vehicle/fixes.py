"""Settings of GNSS, the heading sensor and outside pose fixes."""

from typing import Literal

from pydantic import Field

from fleet.settings import Section
from fleet.vehicle.sensor import Angle, Sensor


class Datum(Section):
    """One point, on the earth and on the map."""

    lat: float = Field(ge=-90, le=90)  # degrees
    lon: float = Field(ge=-180, le=180)
    x: float = Field(default=0.0, ge=-1e7, le=1e7)
    y: float = Field(default=0.0, ge=-1e7, le=1e7)
    yaw: Angle = 0.0  # of the map's x axis, counter-clockwise from east


class FixSettings(Sensor):
    outliers: Literal["weight", "saturate"] = "weight"
    outlier_sigmas: float = Field(default=3.0, ge=1, le=100)
    overrule_s: float = Field(default=3.0, ge=0, le=3600)  # Dropped fixes that agree for this long win.


class GnssSettings(FixSettings):
    datum: Datum | None = None
    sigma_m: float | None = Field(default=None, ge=0.001, le=1000)  # None: as stated, else by fix quality.
    wander_s: float = Field(default=30.0, ge=0.1, le=1e5)  # How long an error lasts.


class HeadingSettings(Sensor):
    # What it reads less the heading on the map. None: from the datum, else found at the first reading.
    offset_rad: Angle | None = None
    sigma_rad: float = Field(default=0.01, ge=1e-5, le=1)  # of one reading, to start from
    wander_rad: float = Field(default=0.0, ge=0, le=1)  # A compass's error that comes and goes,
    wander_s: float = Field(default=30.0, ge=0.1, le=1e5)  # and how long it lasts.


class PoseSettings(FixSettings):
    """The noise of fixes that state none."""

    sigma_m: float = Field(default=0.05, ge=1e-4, le=1000)
    sigma_rad: float = Field(default=0.02, ge=1e-5, le=10)
