"""Defines the columns of each file in a CSV folder, and the measurements that its rows make."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from edge.inputs import converters
from edge.inputs.converters import GNSS_EXTRAS, IMU, POSE, POSE_FIX, TWIST, Converter, Measurements
from edge.inputs.csv_reader.nmea import nmea_samples
from edge.inputs.csv_reader.samples import Sample, SensorFile, wheel_column, wheel_units
from edge.inputs.faults import Faults
from edge.measurements import Wheels
from fleet.errors import InputError
from fleet.vehicle import VehicleSettings


class Source(NamedTuple):
    """A source is one opened file: a function that reads its rows, and one that converts them."""

    samples: Callable[[Faults], Iterable[Sample]]
    # Takes the time, the stamp and the rows. Raises ValueError if they are of no use.
    convert: Callable[[float, float, list[Sample]], Measurements]
    grouped: bool = False  # Rows with one stamp make one measurement.


def odometry(path: Path, settings: VehicleSettings, _: Faults) -> Source:
    file = SensorFile(path, "t,vx,wz or t,x,y,yaw", (*TWIST, *POSE))
    if file.has(*POSE):
        return _row_by_row(partial(file.samples, POSE), converters.odometry_pose(settings.odometry))
    file.require("vx")
    return _row_by_row(partial(file.samples, TWIST), converters.odometry_twist(settings.odometry))


def wheels(path: Path, settings: VehicleSettings, _: Faults) -> Source:
    if settings.wheels is None:
        raise InputError(f"{path}: needs the wheels' names, unit and geometry; give --config with `wheels`")
    names = [wheel_column(each) for each in settings.wheels.names]
    columns = (*names, wheel_column(settings.wheels.steer_name))
    header = f"t,{','.join(names)}, as the vehicle file names the wheels"
    file = SensorFile(path, header, columns, wheel_units(settings.wheels))
    file.require(*(columns if settings.wheels.steered else names))

    def convert(time: float, stamp: float, values: Sequence[float]) -> Measurements:
        *readings, steer = values
        if all(map(math.isnan, readings)):
            raise ValueError("no wheel has a reading")
        return (Wheels(time, stamp, tuple(readings), steer),)

    return _row_by_row(partial(file.samples, columns), convert)


def imu(path: Path, settings: VehicleSettings, _: Faults) -> Source:
    file = SensorFile(path, f"t and any of {','.join(IMU)}", IMU)
    if not any(map(file.has, IMU)):
        file.require("gz")
    return _row_by_row(partial(file.samples, IMU), converters.imu(str(path), settings))


def command(path: Path, settings: VehicleSettings, _: Faults) -> Source:
    file = SensorFile(path, "t,vx,wz", TWIST)
    file.require("vx", "wz")
    return _row_by_row(partial(file.samples, TWIST), converters.command(settings.command))


def gnss(path: Path, settings: VehicleSettings, faults: Faults) -> Source:
    file = SensorFile(path, "t,lat,lon or t,x,y", ("lat", "lon", "x", "y", *GNSS_EXTRAS))
    geodetic = file.has("lat", "lon") or not file.has("x", "y")
    place = ("lat", "lon") if geodetic else ("x", "y")
    file.require(*place)
    convert = converters.gnss(settings.gnss, faults, geodetic=geodetic)
    return _row_by_row(partial(file.samples, (*place, *GNSS_EXTRAS)), convert)


def nmea(path: Path, settings: VehicleSettings, faults: Faults) -> Source:
    return _row_by_row(partial(nmea_samples, path), converters.gnss(settings.gnss, faults, geodetic=True))


def pose(path: Path, settings: VehicleSettings, faults: Faults) -> Source:
    file = SensorFile(path, "t,x,y,yaw", POSE_FIX)
    file.require(*POSE)
    return _row_by_row(partial(file.samples, POSE_FIX), converters.pose_fix(settings.pose, faults))


def landmarks(path: Path, settings: VehicleSettings, faults: Faults) -> Source:
    file = SensorFile(path, "t,id,range,bearing", ("id", "range", "bearing"))
    file.require("range")
    convert = converters.landmarks(settings.landmarks, faults)

    def convert_rows(time: float, stamp: float, rows: list[Sample]) -> Measurements:
        return convert(time, stamp, [(row.label, row.values[0], row.values[1]) for row in rows])

    return Source(partial(file.samples, ("range", "bearing")), convert_rows, grouped=True)


def rangefinder(path: Path, settings: VehicleSettings, _: Faults) -> Source:
    file = SensorFile(path, "t,range", ("range",))
    file.require("range")
    return _row_by_row(partial(file.samples, ("range",)), converters.rangefinder(settings.rangefinder))


def _row_by_row(samples: Callable[[Faults], Iterable[Sample]], convert: Converter) -> Source:
    return Source(samples, lambda time, stamp, rows: convert(time, stamp, rows[0].values))
