"""Defines the vehicle file as a whole, and reads it."""

from pathlib import Path
from typing import Literal

from pydantic import Field, model_validator
from typing_extensions import Self

from fleet.settings import Section, read_yaml, validate
from fleet.vehicle.fixes import GnssSettings, HeadingSettings, PoseSettings
from fleet.vehicle.landmarks import LandmarkSettings, RangefinderSettings
from fleet.vehicle.motion import Inertial, Motion
from fleet.vehicle.sensor import Sensor
from fleet.vehicle.vda5050 import Vda5050Settings
from fleet.vehicle.wheels import WheelSettings

MAX_SWEEP_S = 0.5  # No scanner turns slower.


class Laser(Sensor):
    """These are the settings of one laser scanner."""

    range_min_m: float | None = Field(default=None, ge=0)
    range_max_m: float | None = Field(default=None, gt=0)
    # This is the time from the first listed beam to the last, and overrides what the driver says. It is
    # negative if the last beam fires first.
    sweep_s: float | None = Field(default=None, ge=-MAX_SWEEP_S, le=MAX_SWEEP_S)

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if self.range_min_m and self.range_max_m and self.range_min_m >= self.range_max_m:
            raise ValueError(f"range_min_m is {self.range_min_m:g}; it should be under range_max_m")
        return self


class Odometry(Sensor):
    """These are the settings of odometry.

    The filter starts from these sigmas, and learns a factor on them.
    """

    distance_sigma: float = Field(default=0.02, gt=0, le=10)  # m after one metre
    turn_sigma: float = Field(default=0.03, gt=0, le=10)  # rad after one radian
    veer_sigma: float = Field(default=0.02, gt=0, le=10)  # rad after one metre
    self_calibrate: bool = True
    # Known systematic errors, from which self-calibration starts.
    turn_scale: float = Field(default=1.0, ge=0.1, le=10)  # Multiplies the turns.
    turn_bias: float = Field(default=0.0, ge=-1, le=1)  # rad that it reports for each metre straight ahead
    crab: float = Field(default=0.0, ge=-0.5, le=0.5)  # rad by which the vehicle travels left of its heading
    zero_velocity: bool = True  # Wheels that stand still mean that the vehicle does.
    no_side_slip: bool = True  # Where the odometry gives no sideways speed, it is zero.


class Command(Sensor):
    """These settings describe the speeds that the controller asks for.

    Commands are used only where `topic` or a file gives them.
    """

    max_accel: float = Field(default=1.0, gt=0, le=100)  # m/s2
    max_turn_accel: float = Field(default=2.0, gt=0, le=100)  # rad/s2
    sigma: float = Field(default=0.15, gt=0, le=10)  # of a speed, as a share of it


class Streaming(Section):
    """These settings limit the poses that the agent sends to the server."""

    pose_rate_hz: float = Field(default=10.0, gt=0, le=200)


class OutboxSettings(Section):
    """These settings limit the outbox, where reports wait until the server confirms them."""

    max_disk_mb: float = Field(default=200.0, ge=1)  # About a day of reports before any is thinned.


class Incidents(Section):
    """These settings limit the raw input that the agent keeps when its pose is lost or jumps."""

    enabled: bool = True
    keep_s: float = Field(default=30.0, gt=0, le=300)
    min_interval_s: float = Field(default=60.0, ge=0)
    max_disk_mb: float = Field(default=200.0, gt=0)


class Particles(Section):
    """These are the settings of the particle filter."""

    min_count: int = Field(default=200, ge=10, le=100_000)
    max_count: int = Field(default=5000, ge=10, le=100_000)
    beams: int = Field(default=300, ge=10, le=5000)  # scored for each particle
    resampling: Literal["systematic", "residual"] = "systematic"
    threads: int = Field(default=1, ge=1, le=64)


class Reflectors(Section):
    """These settings say how reflectors are detected in scans."""

    enabled: bool = True
    # This diameter applies where the survey gives none. If None, it is measured from scans.
    diameter_m: float | None = Field(default=None, ge=0, le=2)
    min_intensity: float | None = Field(default=None, ge=0)  # None: the threshold finds itself.


class VehicleSettings(Section):
    """These are all the settings of one vehicle. Each field is a key at the top level of the vehicle file."""

    base_frame: str | None = None  # None: base_link or base_footprint, else the odometry's child frame.
    lasers: list[Laser] = Field(default=[], max_length=8)  # Empty: every scanner in the recording.
    self_calibrate_lasers: bool = True  # Learn their mounts and delays while driving.
    odometry: Odometry = Odometry()
    wheels: WheelSettings | None = None
    command: Command = Command()
    gnss: GnssSettings = GnssSettings()
    heading: HeadingSettings = HeadingSettings()
    pose: PoseSettings = PoseSettings()
    landmarks: LandmarkSettings = LandmarkSettings()
    rangefinder: RangefinderSettings = RangefinderSettings()
    imu: Inertial = Inertial()
    motion: Motion = Motion()
    tracker: Literal["matcher", "particles"] = "matcher"
    search_radius_m: float | None = Field(default=None, gt=0)  # around the last pose. None: the whole map.
    max_bound_m: float | None = Field(default=None, gt=0)  # Past this bound the state is `lost`.
    particles: Particles = Particles()
    reflectors: Reflectors = Reflectors()
    streaming: Streaming = Streaming()
    outbox: OutboxSettings = OutboxSettings()
    incidents: Incidents = Incidents()
    vda5050: Vda5050Settings | None = Field(default=None, exclude=True)  # Never dumped: it holds passwords.

    def laser(self, name: str) -> Laser:
        """Returns the entry of `lasers` for the scanner of this name.

        An entry with no topic is the only other scanner. Two are a CARMEN log's front and rear.
        """
        named = [each for each in self.lasers if each.topic and each.topic.strip("/") == name.strip("/")]
        unnamed = [each for each in self.lasers if not each.topic]
        return next(iter(named + (unnamed[::-1] if name == "rear" else unnamed)), Laser())


def read_vehicle_file(path: Path | None) -> VehicleSettings:
    if path is None:
        return VehicleSettings()
    return validate(VehicleSettings, read_yaml(path, "a vehicle file in YAML"), path)
