"""Defines the settings that all sensors share."""

from typing import Annotated

from pydantic import AfterValidator, Field

from fleet.settings import Section

MAX_ANGLE_RAD = 6.3  # A whole turn, rounded up. More is most likely in degrees.


def _within_a_turn(angle_rad: float) -> float:
    if abs(angle_rad) > MAX_ANGLE_RAD:
        raise ValueError("it should be in radians and within one turn, such as 1.5708 for 90 degrees")
    return angle_rad


Angle = Annotated[float, AfterValidator(_within_a_turn)]


class Mount(Section):
    """A mount is the pose of a sensor on the vehicle.

    As in a URDF, it turns by roll, then pitch, then yaw.
    """

    x: float = Field(default=0.0, ge=-100, le=100)
    y: float = Field(default=0.0, ge=-100, le=100)
    z: float = Field(default=0.0, ge=-100, le=100)
    roll: Angle = 0.0
    pitch: Angle = 0.0
    yaw: Angle = 0.0


class Sensor(Section):
    """These settings say where a sensor's readings come from, and how to correct them."""

    topic: str | None = None  # None: found from the recording.
    enabled: bool = True
    mount: Mount | None = None  # None: from the recording, else the vehicle's origin.
    delay_s: float = Field(default=0.0, ge=-5, le=5)  # How long after the event the sensor stamps it.
    scale: float = Field(default=1.0, ge=0.001, le=1000)  # Multiplies the readings.
