"""The vehicle file. Every setting is optional; docs/vehicle.md lists them."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from fleet.settings import Section, read_yaml, validate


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


class Laser(Sensor):
    range_min_m: float | None = Field(default=None, ge=0)
    range_max_m: float | None = Field(default=None, gt=0)


class Odometry(Sensor):
    """Noise to start from; the filter learns a factor on it."""

    distance_sigma: float = Field(default=0.02, gt=0, le=10)  # m after one metre
    turn_sigma: float = Field(default=0.03, gt=0, le=10)  # rad after one radian
    veer_sigma: float = Field(default=0.02, gt=0, le=10)  # rad after one metre


class Motion(Section):
    accel_sigma: float = Field(default=1.0, gt=0, le=100)  # m/s2, typical of this vehicle
    turn_accel_sigma: float = Field(default=2.0, gt=0, le=100)  # rad/s2


class Inertial(Sensor):
    gyro_sigma: float = Field(default=0.002, gt=0, le=10)  # rad/s in one sample
    gyro_bias_walk: float = Field(default=5e-5, gt=0, le=1)  # rad/s in one second
    accel_sigma: float = Field(default=0.3, gt=0, le=100)  # m/s2 in one sample, with floor vibration


class Streaming(Section):
    pose_rate_hz: float = Field(default=10.0, gt=0, le=200)


class Particles(Section):
    min_count: int = Field(default=200, ge=10, le=100_000)
    max_count: int = Field(default=5000, ge=10, le=100_000)
    beams: int = Field(default=300, ge=10, le=5000)  # scored for each particle
    resampling: Literal["systematic", "residual"] = "systematic"
    threads: int = Field(default=1, ge=1, le=64)


class Reflectors(Section):
    enabled: bool = True
    diameter_m: float | None = Field(
        default=None, ge=0, le=2
    )  # Where the survey gives none. None: from scans.
    min_intensity: float | None = Field(default=None, ge=0)  # None: the threshold finds itself.


class VehicleSettings(Section):
    base_frame: str | None = None  # None: base_link or base_footprint, else the odometry's child frame.
    lasers: list[Laser] = Field(default=[], max_length=8)  # Empty: every scanner in the recording.
    odometry: Odometry = Odometry()
    imu: Inertial = Inertial()
    motion: Motion = Motion()
    tracker: Literal["matcher", "particles"] = "matcher"
    search_radius_m: float | None = Field(default=None, gt=0)  # around the last pose. None: the whole map.
    particles: Particles = Particles()
    reflectors: Reflectors = Reflectors()
    streaming: Streaming = Streaming()


def read_vehicle_file(path: Path | None) -> VehicleSettings:
    if path is None:
        return VehicleSettings()
    return validate(VehicleSettings, read_yaml(path, "a vehicle file in YAML"), path)
