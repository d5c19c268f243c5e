"""The measurements that estimators take: SI units in the vehicle frame, whatever the sensor's convention.

Each has two times. `stamp` is the recorded one, which outputs repeat. `time` is what the filter uses:
the stamp less the sensor's delay, with clock faults repaired. NaN means not measured.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fleet.arrays import Floats
from fleet.geometry import Pose

Vector = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class ScanGeometry:
    """Where a scanner's beams point. Scans of one scanner share one instance."""

    origin: tuple[float, float]
    directions: Floats  # (n, 2), C order; a return lies at origin + range * direction
    offsets_s: Floats  # (n,), when each beam fired after the scan's time; zeros if not known
    range_max_m: float

    @classmethod
    def upright(cls, mount: Pose, angles: Floats, beam_period_s: float, range_max_m: float) -> "ScanGeometry":
        directions = np.column_stack([np.cos(angles + mount.yaw), np.sin(angles + mount.yaw)])
        offsets_s = np.arange(len(angles), dtype=np.float64) * beam_period_s
        return cls((mount.x, mount.y), directions, offsets_s, range_max_m)


@dataclass(slots=True, eq=False)
class Scan:
    kind: ClassVar[str] = "laser"
    time: float  # of the first beam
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
    kind: ClassVar[str] = "odometry"
    time: float
    stamp: float
    vx: float
    vy: float = math.nan
    wz: float = math.nan


@dataclass(slots=True)
class Imu:
    """Readings turned into the vehicle's axes. `accel` includes gravity: about (0, 0, 9.81) at rest."""

    kind: ClassVar[str] = "imu"
    time: float
    stamp: float
    gyro: Vector
    accel: Vector = (math.nan, math.nan, math.nan)
    position: Vector = (0.0, 0.0, 0.0)  # of the sensor on the vehicle


Measurement = Scan | OdometryPose | OdometryTwist | Imu
