"""Turns a sensor's numbers into measurements, with its mount and scale, for CSV rows and live readings.

Each function sets up a converter. That is called with the repaired time, the stamp and the values, which
are NaN where nothing was measured. It raises ValueError if they are of no use.
"""

import math
from collections.abc import Callable, Sequence

from edge.inputs.faults import MAX_VALUE, Faults, measured
from edge.inputs.frames import mount_matrix, planar, position_of, vehicle_twist
from edge.inputs.inertial import UNMEASURED, ImuAxes, with_heading_delay
from edge.measurements import (
    CommandedTwist,
    GnssFix,
    LandmarkReading,
    Landmarks,
    Measurement,
    OdometryPose,
    OdometryTwist,
    PoseFix,
    Range,
    Vector,
    Wheels,
)
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.vehicle import Mount, Sensor, VehicleSettings

POSE = ("x", "y", "yaw")
TWIST = ("vx", "vy", "wz")
IMU = ("gx", "gy", "gz", "ax", "ay", "az", "roll", "pitch", "yaw")
POSE_FIX = (*POSE, "sigma_xy", "sigma_yaw")
GNSS_EXTRAS = ("sigma", "quality", "hdop", "alt")  # They follow lat and lon, or x and y.
_MAX_QUALITY = 9  # NMEA gives it one digit.
_MAX_HDOP = 1e3  # Receivers write such a number for "unknown".

Measurements = Sequence[Measurement]
Converter = Callable[[float, float, Sequence[float]], Measurements]
Sighting = tuple[str, float, float]  # A landmark's id, range and bearing.


def section_of(measurement: Measurement) -> str:
    """Returns the section of the vehicle file for a measurement's sensor, or "laser" for a scan."""
    return {Wheels: "wheels", Range: "rangefinder"}.get(type(measurement), measurement.kind)


def odometry_pose(sensor: Sensor) -> Converter:
    scale, unmount = sensor.scale, planar(_mount(sensor)).inverse()

    def convert(time: float, stamp: float, values: Sequence[float]) -> Measurements:
        x, y, yaw = measured(*values)
        return (OdometryPose(time, stamp, Pose(x * scale, y * scale, yaw).compose(unmount)),)

    return convert


def odometry_twist(sensor: Sensor) -> Converter:
    scale, mount = sensor.scale, planar(_mount(sensor))

    def convert(time: float, stamp: float, values: Sequence[float]) -> Measurements:
        vx, vy, wz = values
        measured(vx, *(each for each in (vy, wz) if not math.isnan(each)))
        return (OdometryTwist(time, stamp, *vehicle_twist(mount, vx * scale, vy * scale, wz)),)

    return convert


def command(sensor: Sensor) -> Converter:
    scale, mount = sensor.scale, planar(_mount(sensor))

    def convert(time: float, stamp: float, values: Sequence[float]) -> Measurements:
        vx, vy, wz = values
        twist = measured(vx * scale, 0.0 if math.isnan(vy) else vy * scale, wz)
        return (CommandedTwist(time, stamp, vehicle_twist(mount, *twist)),)

    return convert


def imu(name: str, settings: VehicleSettings) -> Converter:
    axes = ImuAxes(name, settings.imu, _mount(settings.imu), settings.heading)

    def convert(time: float, stamp: float, values: Sequence[float]) -> Measurements:
        gyro, accel, angles = _vector(*values[:3]), _vector(*values[3:6]), _vector(*values[6:])
        if gyro is accel is angles:
            raise ValueError("it holds no reading; give gz at least")
        sample = axes.sample(time, stamp, gyro, accel, angles)
        return with_heading_delay(sample, settings.imu.delay_s, settings.heading.delay_s)

    return convert


def gnss(sensor: Sensor, faults: Faults, *, geodetic: bool) -> Converter:
    """The values may end with a true heading in degrees, clockwise from north, along the mount's yaw."""
    position, mount_yaw = position_of(_mount(sensor)), planar(_mount(sensor)).yaw

    def convert(time: float, stamp: float, values: Sequence[float]) -> Measurements:
        first, second, sigma_m, quality, hdop, alt, *heading = values
        if quality == 0 or (math.isnan(first) and math.isnan(second)):
            return ()  # The receiver has no fix.
        measured(first, second)
        fix = GnssFix(time, stamp, sigma_m=_sigma(sigma_m, faults), position=position, alt=alt)
        if heading and math.isfinite(heading[0]):
            fix.yaw = math.remainder(math.radians(90 - heading[0]) - mount_yaw, math.tau)
        fix.quality = int(quality) if 1 <= quality <= _MAX_QUALITY else 1
        fix.hdop = hdop if 0 < hdop < _MAX_HDOP else math.nan
        if not geodetic:
            fix.x, fix.y = first * sensor.scale, second * sensor.scale
        elif abs(first) <= 90 and abs(second) <= 360 and (first or second):
            fix.lat, fix.lon = first, second
        else:
            raise ValueError(f"{first:g}, {second:g} is no latitude and longitude in degrees")
        return () if fix.sigma_m == math.inf else (fix,)

    return convert


def pose_fix(sensor: Sensor, faults: Faults) -> Converter:
    scale, unmount = sensor.scale, planar(_mount(sensor)).inverse()

    def convert(time: float, stamp: float, values: Sequence[float]) -> Measurements:
        x, y, yaw = measured(*values[:3])
        sigmas = [_sigma(each, faults) for each in values[3:]]
        fix = PoseFix(time, stamp, Pose(x * scale, y * scale, yaw).compose(unmount), *sigmas)
        return () if math.inf in sigmas else (fix,)

    return convert


def rangefinder(sensor: Sensor) -> Converter:
    scale, mount = sensor.scale, planar(_mount(sensor))

    def convert(time: float, stamp: float, values: Sequence[float]) -> Measurements:
        range_m = values[0] * scale
        return (Range(time, stamp, range_m, mount),) if 0 < range_m < MAX_VALUE else ()

    return convert


def landmarks(sensor: Sensor, faults: Faults) -> Callable[[float, float, Sequence[Sighting]], Measurements]:
    scale, mount = sensor.scale, _mount(sensor)
    yaw, position = planar(mount).yaw, position_of(mount)
    sense = math.copysign(1.0, mount.item(2, 2))  # Upside down, its bearings run clockwise.

    def convert(time: float, stamp: float, sightings: Sequence[Sighting]) -> Measurements:
        readings = tuple(
            LandmarkReading(label, range_m * scale, math.remainder(yaw + sense * bearing, math.tau))
            for label, range_m, bearing in sightings
            if 0 < range_m < MAX_VALUE
        )
        if len(readings) < len(sightings):
            faults.note("bad_messages", f"skipping a reading at {stamp:.3f} that has no range above 0")
        return (Landmarks(time, stamp, readings, position),) if readings else ()

    return convert


def _mount(sensor: Sensor) -> Floats:
    return mount_matrix(sensor.mount or Mount())


def _sigma(stated: float, faults: Faults) -> float:
    return stated if math.isnan(stated) else faults.sigma(stated)


def _vector(x: float, y: float, z: float) -> Vector:
    return UNMEASURED if math.isnan(x) and math.isnan(y) and math.isnan(z) else (x, y, z)
