"""Defines the measurements that the localizer takes, in SI units and in the vehicle frame.

Each has two times. `stamp` is the recorded one, which outputs repeat. `time` is the one that the filter uses:
the stamp minus the sensor's delay, with clock faults repaired. NaN means not measured.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from fleet.arrays import Floats
from fleet.geometry import Pose

Vector = tuple[float, float, float]

# A de-skewed scan is an array with one row for each return. Its columns are where the beam ended (PX, PY),
# where it began (OX, OY), how long after the first beam it fired, its length, and its number in the scan.
PX, PY, OX, OY, DELAY, RANGE, BEAM = range(7)
POINT_COLUMNS = 7


@dataclass(frozen=True, eq=False)
class ScanGeometry:
    """Where a scanner's beams point, in the vehicle frame. The scans of one scanner share one instance."""

    origin: tuple[float, float]
    directions: Floats  # Shape (n, 2), in C order. A return lies at origin + range * direction.
    offsets_s: Floats  # When each beam fired, after the scan's time. They are zeros if that is not known.
    range_max_m: float

    @classmethod
    def upright(cls, mount: Pose, angles: Floats, beam_period_s: float, range_max_m: float) -> "ScanGeometry":
        """Returns the geometry of a scanner that is mounted level and the right way up."""
        directions = np.column_stack([np.cos(angles + mount.yaw), np.sin(angles + mount.yaw)])
        offsets_s = np.arange(len(angles), dtype=np.float64) * beam_period_s
        return cls((mount.x, mount.y), directions, offsets_s, range_max_m)


@dataclass(slots=True, eq=False)
class Scan:
    """One sweep of a planar laser scanner."""

    kind: ClassVar[str] = "laser"
    time: float  # The time of the first beam.
    stamp: float
    sensor: str
    geometry: ScanGeometry
    ranges: Floats  # NaN where there is no valid return
    intensities: Floats | None = None
    odometry: Pose | None = None  # The odometry pose at this scan, where the recording pairs them.


@dataclass(slots=True)
class OdometryPose:
    """The pose that the wheels add up to, in a frame that drifts."""

    kind: ClassVar[str] = "odometry"
    time: float
    stamp: float
    pose: Pose


@dataclass(slots=True)
class OdometryTwist:
    """The velocity that the wheels report, in the vehicle frame."""

    kind: ClassVar[str] = "odometry"
    time: float
    stamp: float
    vx: float
    vy: float = math.nan
    wz: float = math.nan


@dataclass(slots=True)
class Imu:
    """One IMU sample in the vehicle's axes. `accel` includes gravity, so it is about (0, 0, 9.81) at rest."""

    kind: ClassVar[str] = "imu"
    time: float
    stamp: float
    gyro: Vector
    accel: Vector = (math.nan, math.nan, math.nan)
    position: Vector = (0.0, 0.0, 0.0)  # Where the sensor is on the vehicle.
    attitude: Vector = (math.nan, math.nan, math.nan)  # The vehicle's roll, pitch and yaw; yaw 0 is east.


@dataclass(slots=True)
class Wheels:
    """Raw readings of the wheel encoders. The vehicle file gives their unit and the wheels' order."""

    kind: ClassVar[str] = "odometry"
    time: float
    stamp: float
    readings: tuple[float, ...]
    steer: float = math.nan


@dataclass(slots=True)
class CommandedTwist:
    """The velocity that the controller has asked for."""

    kind: ClassVar[str] = "command"
    time: float
    stamp: float
    twist: Vector  # vx, vy and wz


@dataclass(slots=True)
class GnssFix:
    """A receiver's position, as degrees of latitude and longitude or as `x` and `y` in the map frame."""

    kind: ClassVar[str] = "gnss"
    time: float
    stamp: float
    lat: float = math.nan
    lon: float = math.nan
    x: float = math.nan
    y: float = math.nan
    sigma_m: float = math.nan  # On each axis, as the receiver states it.
    quality: int = 1  # NMEA's: 1 standalone, 2 differential, 4 RTK fixed, 5 RTK float, 6 dead reckoning
    hdop: float = math.nan
    position: Vector = (0.0, 0.0, 0.0)  # Where the antenna is on the vehicle.
    alt: float = math.nan  # Metres above the ellipsoid.
    yaw: float = math.nan  # The vehicle's, counter-clockwise from east, if the receiver has two antennas.


@dataclass(slots=True)
class PoseFix:
    """The vehicle's pose in the map frame, as another localizer reports it."""

    kind: ClassVar[str] = "pose"
    time: float
    stamp: float
    pose: Pose
    sigma_m: float = math.nan
    sigma_rad: float = math.nan


class LandmarkReading(NamedTuple):
    """The range, and perhaps the bearing, from a sensor to one landmark."""

    id: str  # Empty if the sensor does not know it.
    range_m: float
    bearing_rad: float = math.nan  # in the vehicle's axes


@dataclass(slots=True)
class Landmarks:
    """All the landmarks that one sensor saw at one time."""

    kind: ClassVar[str] = "landmarks"
    time: float
    stamp: float
    readings: tuple[LandmarkReading, ...]
    position: Vector = (0.0, 0.0, 0.0)  # Where the sensor is on the vehicle.


@dataclass(slots=True)
class Range:
    """One reading of a single-beam rangefinder, whose `mount` is its pose on the vehicle."""

    kind: ClassVar[str] = "laser"
    time: float
    stamp: float
    range_m: float
    mount: Pose


@dataclass(slots=True)
class Mistimed:
    """Stands in for a measurement whose stamp is bad. Nobody knows when that was made, so it is never fused.

    It is answered with the pose at `time`, which is about when it arrived.
    """

    time: float
    stamp: float
    measurement: "Measurement"
    doubt_s: float  # How far from `time` a reader of that pose may take it to hold.

    @property
    def kind(self) -> str:
        return self.measurement.kind


Measurement = (
    Scan
    | OdometryPose
    | OdometryTwist
    | Imu
    | Wheels
    | CommandedTwist
    | GnssFix
    | PoseFix
    | Landmarks
    | Range
    | Mistimed
)


def as_sent(measurement: Measurement) -> Measurement:
    """Returns the measurement that the sensor sent, whatever its stamp."""
    return measurement.measurement if isinstance(measurement, Mistimed) else measurement
