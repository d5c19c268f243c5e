"""What every sensor's settings share."""

from pydantic import Field

from fleet.settings import Section


class Mount(Section):
    """A sensor's frame on the vehicle, as in a URDF: turned by roll, then pitch, then yaw."""

    x: float = Field(default=0.0, ge=-100, le=100)
    y: float = Field(default=0.0, ge=-100, le=100)
    z: float = Field(default=0.0, ge=-100, le=100)
    roll: float = Field(default=0.0, ge=-6.3, le=6.3)
    pitch: float = Field(default=0.0, ge=-6.3, le=6.3)
    yaw: float = Field(default=0.0, ge=-6.3, le=6.3)


class Sensor(Section):
    topic: str | None = None  # None: found from the recording.
    enabled: bool = True
    mount: Mount | None = None  # None: from the recording, else the vehicle's origin.
    delay_s: float = Field(default=0.0, ge=-5, le=5)  # How long after the event the sensor stamps it.
    scale: float = Field(default=1.0, ge=0.001, le=1000)  # Multiplies the readings.
