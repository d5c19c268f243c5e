"""Converts an IMU's readings from its own axes and units to those of the vehicle."""

import logging
import math
from dataclasses import replace

import numpy as np

from edge.inputs.frames import mount_matrix, planar, position_of
from edge.measurements import Imu, Vector
from fleet.arrays import Floats
from fleet.vehicle import Sensor

GRAVITY = 9.80665
GRAVITY_TOLERANCE = 0.2  # One sample on a moving vehicle may differ from gravity by this share.
MAX_TILT_RAD = 0.7  # Steeper than any ramp, so the mount is wrong.
MAX_READING = 1e4  # rad/s or m/s2: far past the range of any IMU.
MINOR_SHARE = 0.1  # An axis that counts for less than this in another need not be measured.
UNMEASURED: Vector = (math.nan, math.nan, math.nan)

_Axes = list[list[float]]

log = logging.getLogger(__name__)


class ImuAxes:
    """This rotates one IMU's readings into the vehicle frame, and checks its unit and mount
    against gravity.
    """

    def __init__(self, name: str, settings: Sensor, vehicle_from_imu: Floats | None, heading: Sensor) -> None:
        mount = np.eye(4) if vehicle_from_imu is None else vehicle_from_imu
        self._name, self._settings, self._heading = name, settings, heading
        self._position = position_of(mount)
        self._gyro_axes: _Axes = mount[:3, :3].tolist()
        self._accel_axes: _Axes | None = mount[:3, :3].tolist()
        self._attitude_axes: _Axes | None = mount[:3, :3].tolist()
        self._mount_yaw = planar(mount).yaw
        # A mount of the heading's own replaces the yaw of the IMU's.
        self._yaw_shift = self._mount_yaw - planar(mount_matrix(heading.mount)).yaw if heading.mount else 0.0
        self._checked = False

    def sample(self, time: float, stamp: float, gyro: Vector, accel: Vector, angles: Vector) -> Imu:
        """Returns the measurement.

        `angles` are the sensor's roll, pitch and yaw. Whatever is not measured is `UNMEASURED`.
        """
        if not math.hypot(*gyro, *accel) < MAX_READING and any(
            abs(each) >= MAX_READING for each in gyro + accel
        ):
            raise ValueError("a reading is past the range of any IMU")
        if not self._checked and self._accel_axes and math.isfinite(sum(accel)):
            self._check_gravity(accel, self._accel_axes)
        x, y, z = _turned(self._gyro_axes, gyro)
        scale = self._settings.scale
        accel = _turned(self._accel_axes, accel) if self._accel_axes else UNMEASURED
        return Imu(
            time, stamp, (x * scale, y * scale, z * scale), accel, self._position, self._attitude(angles)
        )

    def _attitude(self, angles: Vector) -> Vector:
        if angles is UNMEASURED or self._attitude_axes is None:
            return UNMEASURED
        roll, pitch, yaw = angles
        yaw = yaw * self._heading.scale + self._yaw_shift if self._heading.enabled else math.nan
        if math.isnan(roll + pitch):
            return math.nan, math.nan, math.remainder(yaw - self._mount_yaw, math.tau)
        sr, cr, sp, cp = math.sin(roll), math.cos(roll), math.sin(pitch), math.cos(pitch)
        # The rows of the sensor's attitude less its yaw, each turned into the vehicle's axes.
        ahead = _turned(self._attitude_axes, (cp, sp * sr, sp * cr))[0]
        left = _turned(self._attitude_axes, (0.0, cr, -sr))[0]
        x, y, z = _turned(self._attitude_axes, (-sp, cp * sr, cp * cr))
        yaw = math.remainder(yaw + math.atan2(left, ahead), math.tau)
        return math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), yaw

    def _check_gravity(self, force: Vector, axes: _Axes) -> None:
        """Checks the first accelerometer reading for a wrong unit or mount, and makes up for what it can."""
        self._checked = True
        size, up = math.hypot(*force), _turned(axes, force)[2]
        if abs(up - 1) < GRAVITY_TOLERANCE and abs(size - 1) < GRAVITY_TOLERANCE:
            log.warning("%s: the accelerometer reads in g; converting to m/s2", self._name)
            self._accel_axes = (np.array(axes) * GRAVITY).tolist()
        elif abs(size / GRAVITY - 1) < GRAVITY_TOLERANCE and up < size * math.cos(MAX_TILT_RAD):
            if self._settings.mount:
                log.warning("%s: gravity does not point down; check imu.mount", self._name)
                return
            log.warning(
                "%s: the IMU is not upright; using only the turn about gravity, or set imu.mount", self._name
            )
            self._gyro_axes = [list(UNMEASURED), list(UNMEASURED), [each / size for each in force]]
            self._accel_axes = self._attitude_axes = None


def with_heading_delay(imu: Imu, imu_delay_s: float, heading_delay_s: float) -> tuple[Imu, ...]:
    """Splits the heading off into a sample of its own, if it has another delay than the IMU."""
    roll, pitch, yaw = imu.attitude
    if heading_delay_s in (0.0, imu_delay_s) or math.isnan(yaw):
        return (imu,)
    time = imu.time + imu_delay_s - heading_delay_s
    heading = Imu(time, imu.stamp, UNMEASURED, UNMEASURED, imu.position, (math.nan, math.nan, yaw))
    if all(map(math.isnan, (*imu.gyro, *imu.accel, roll))):
        return (heading,)
    return replace(imu, attitude=(roll, pitch, math.nan)), heading


def _turned(axes: _Axes, vector: Vector) -> Vector:
    if vector is UNMEASURED:
        return vector
    x, y, z = vector
    if math.isnan(x + y + z):
        x, y, z = (
            sum(
                k * v
                for k, v in zip(row, vector, strict=True)
                if not (math.isnan(v) and abs(k) < MINOR_SHARE)
            )
            for row in axes
        )
        return x, y, z
    a, b, c = axes
    return a[0] * x + a[1] * y + a[2] * z, b[0] * x + b[1] * y + b[2] * z, c[0] * x + c[1] * y + c[2] * z
