"""What each file of a folder holds, and the measurements that its rows make."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from edge.inputs.faults import MAX_VALUE, Faults, measured
from edge.inputs.folders.nmea import nmea_samples
from edge.inputs.folders.samples import Sample, SensorFile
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
from edge.settings import Mount, Sensor, VehicleSettings
from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.geometry import Pose

_IMU_COLUMNS = ("gx", "gy", "gz", "ax", "ay", "az", "roll", "pitch", "yaw")


class Source(NamedTuple):
    samples: Callable[[Faults], Iterable[Sample]]
    # Takes the time, the stamp and the rows. Raises ValueError if they are of no use.
    convert: Callable[[float, float, list[Sample]], Sequence[Measurement]]
    grouped: bool = False  # Rows with one stamp make one measurement.


def odometry(path: Path, settings: VehicleSettings, _: Faults) -> Source:
    file = SensorFile(path, "t,vx,wz or t,x,y,yaw", ("vx", "vy", "wz", "x", "y", "yaw"))
    scale, mount = settings.odometry.scale, planar(_mount(settings.odometry))
    unmount = mount.inverse()

    def poses(time: float, stamp: float, rows: list[Sample]) -> Sequence[Measurement]:
        x, y, yaw = measured(*rows[0].values)
        return (OdometryPose(time, stamp, Pose(x * scale, y * scale, yaw).compose(unmount)),)

    def twists(time: float, stamp: float, rows: list[Sample]) -> Sequence[Measurement]:
        vx, vy, wz = rows[0].values
        measured(vx, *(each for each in (vy, wz) if not math.isnan(each)))
        return (OdometryTwist(time, stamp, *vehicle_twist(mount, vx * scale, vy * scale, wz)),)

    if file.has("x", "y", "yaw"):
        return Source(partial(file.samples, ("x", "y", "yaw")), poses)
    file.require("vx")
    return Source(partial(file.samples, ("vx", "vy", "wz")), twists)


def wheels(path: Path, settings: VehicleSettings, _: Faults) -> Source:
    if settings.wheels is None:
        raise InputError(f"{path}: needs the wheels' names, unit and geometry; give --config with `wheels`")
    names = [each.lower() for each in settings.wheels.names]
    columns = (*names, settings.wheels.steer_name.lower())
    file = SensorFile(path, f"t,{','.join(names)}, as the vehicle file names the wheels", columns)
    file.require(*(columns if settings.wheels.steered else names))

    def convert(time: float, stamp: float, rows: list[Sample]) -> Sequence[Measurement]:
        *readings, steer = rows[0].values
        if all(map(math.isnan, readings)):
            raise ValueError("no wheel has a reading")
        return (Wheels(time, stamp, tuple(readings), steer),)

    return Source(partial(file.samples, columns), convert)


def imu(path: Path, settings: VehicleSettings, _: Faults) -> Source:
    file = SensorFile(path, f"t and any of {','.join(_IMU_COLUMNS)}", _IMU_COLUMNS)
    if not any(map(file.has, _IMU_COLUMNS)):
        file.require("gz")
    axes = ImuAxes(str(path), settings.imu, _mount(settings.imu), settings.heading)

    def convert(time: float, stamp: float, rows: list[Sample]) -> Sequence[Measurement]:
        gyro, accel, angles = (_vector(*rows[0].values[first : first + 3]) for first in (0, 3, 6))
        if gyro is accel is angles:
            raise ValueError("it holds no reading")
        sample = axes.sample(time, stamp, gyro, accel, angles)
        return with_heading_delay(sample, settings.imu.delay_s, settings.heading.delay_s)

    return Source(partial(file.samples, _IMU_COLUMNS), convert)


def command(path: Path, settings: VehicleSettings, _: Faults) -> Source:
    file = SensorFile(path, "t,vx,wz", ("vx", "vy", "wz"))
    file.require("vx", "wz")
    scale, mount = settings.command.scale, planar(_mount(settings.command))

    def convert(time: float, stamp: float, rows: list[Sample]) -> Sequence[Measurement]:
        vx, vy, wz = rows[0].values
        twist = measured(vx * scale, 0.0 if math.isnan(vy) else vy * scale, wz)
        return (CommandedTwist(time, stamp, vehicle_twist(mount, *twist)),)

    return Source(partial(file.samples, ("vx", "vy", "wz")), convert)


def gnss(path: Path, settings: VehicleSettings, faults: Faults) -> Source:
    extras = ("sigma", "quality", "hdop")
    file = SensorFile(path, "t,lat,lon or t,x,y", ("lat", "lon", "x", "y", *extras))
    geodetic = file.has("lat", "lon") or not file.has("x", "y")
    place = ("lat", "lon") if geodetic else ("x", "y")
    file.require(*place)
    return Source(partial(file.samples, (*place, *extras)), partial(_fix, settings.gnss, faults, geodetic))


def nmea(path: Path, settings: VehicleSettings, faults: Faults) -> Source:
    return Source(partial(nmea_samples, path), partial(_fix, settings.gnss, faults, True))


def _fix(
    sensor: Sensor, faults: Faults, geodetic: bool, time: float, stamp: float, rows: list[Sample]
) -> Sequence[Measurement]:
    first, second, sigma_m, quality, hdop = rows[0].values
    if quality == 0 or (math.isnan(first) and math.isnan(second)):
        return ()  # The receiver has no fix.
    measured(first, second)
    mount = sensor.mount or Mount()
    fix = GnssFix(time, stamp, sigma_m=_sigma(sigma_m, faults), position=(mount.x, mount.y, mount.z))
    fix.quality, fix.hdop = int(quality) if 0 < quality < 10 else 1, hdop if 0 < hdop < 1e3 else math.nan
    if not geodetic:
        fix.x, fix.y = first * sensor.scale, second * sensor.scale
    elif abs(first) <= 90 and abs(second) <= 360 and (first or second):
        fix.lat, fix.lon = first, second
    else:
        raise ValueError(f"{first:g}, {second:g} is no latitude and longitude in degrees")
    return () if fix.sigma_m == math.inf else (fix,)


def pose(path: Path, settings: VehicleSettings, faults: Faults) -> Source:
    columns = ("x", "y", "yaw", "sigma_xy", "sigma_yaw")
    file = SensorFile(path, "t,x,y,yaw", columns)
    file.require("x", "y", "yaw")
    scale, unmount = settings.pose.scale, planar(_mount(settings.pose)).inverse()

    def convert(time: float, stamp: float, rows: list[Sample]) -> Sequence[Measurement]:
        x, y, yaw, *stated = rows[0].values
        measured(x, y, yaw)
        sigmas = [_sigma(each, faults) for each in stated]
        fix = PoseFix(time, stamp, Pose(x * scale, y * scale, yaw).compose(unmount), *sigmas)
        return () if math.inf in sigmas else (fix,)

    return Source(partial(file.samples, columns), convert)


def landmarks(path: Path, settings: VehicleSettings, faults: Faults) -> Source:
    file = SensorFile(path, "t,id,range,bearing", ("id", "range", "bearing"))
    file.require("range")
    scale, mount = settings.landmarks.scale, _mount(settings.landmarks)
    yaw, position, sense = planar(mount).yaw, position_of(mount), math.copysign(1.0, mount.item(2, 2))

    def convert(time: float, stamp: float, rows: list[Sample]) -> Sequence[Measurement]:
        readings = tuple(
            LandmarkReading(label, range_m * scale, math.remainder(yaw + sense * bearing, math.tau))
            for _, (range_m, bearing), label in rows
            if 0 < range_m < MAX_VALUE
        )
        if len(readings) < len(rows):
            faults.note("bad_messages", f"skipping a reading at {stamp:.3f} that has no range above 0")
        return (Landmarks(time, stamp, readings, position),) if readings else ()

    return Source(partial(file.samples, ("range", "bearing")), convert, grouped=True)


def rangefinder(path: Path, settings: VehicleSettings, _: Faults) -> Source:
    file = SensorFile(path, "t,range", ("range",))
    file.require("range")
    scale, mount = settings.rangefinder.scale, planar(_mount(settings.rangefinder))

    def convert(time: float, stamp: float, rows: list[Sample]) -> Sequence[Measurement]:
        range_m = rows[0].values[0] * scale
        return (Range(time, stamp, range_m, mount),) if 0 < range_m < MAX_VALUE else ()

    return Source(partial(file.samples, ("range",)), convert)


def _mount(sensor: Sensor) -> Floats:
    return mount_matrix(sensor.mount or Mount())


def _sigma(stated: float, faults: Faults) -> float:
    return stated if math.isnan(stated) else faults.sigma(stated)


def _vector(x: float, y: float, z: float) -> Vector:
    return UNMEASURED if math.isnan(x) and math.isnan(y) and math.isnan(z) else (x, y, z)
