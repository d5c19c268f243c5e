"""Readings to measurements, with the vehicle file's mounts, scales and delays, and with clock repair."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from edge.inputs.clock import MAX_STAMP_S, Clock
from edge.inputs.faults import Faults, measured
from edge.inputs.folders.reader import MAX_READINGS
from edge.inputs.frames import mount_matrix, planar, position_of, vehicle_twist
from edge.inputs.inertial import UNMEASURED, ImuAxes, with_heading_delay
from edge.inputs.ros_messages import ScanConverter
from edge.live import readings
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
from edge.settings import Laser, Mount, Sensor, VehicleSettings
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.reflector import MAX_COORDINATE_M

MAX_SCANNERS = 8  # As many as a vehicle file can list.
MIN_BEAMS = 3  # Fewer are a rangefinder's.
_SCANNER_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_/.-]{0,63}")

_Measurements = Sequence[Measurement]


class Intake:
    """One vehicle's sensors, for one thread at a time."""

    def __init__(self, settings: VehicleSettings) -> None:
        self.counters: Counter[str] = Counter()
        self._settings, self._clock = settings, Clock(self.counters)
        self._faults = Faults("live input", self.counters)
        self._scanners: dict[str, tuple[Laser, ScanConverter]] = {}
        self._kinds: dict[type, tuple[str, Callable[[Any, float], _Measurements]]] = {
            readings.Odometry: ("odometry", self._odometry),
            readings.Twist: ("odometry", self._twist),
            readings.Imu: ("imu", self._imu),
            readings.Wheels: ("wheels", self._wheels),
            readings.Command: ("command", self._command),
            readings.Gnss: ("gnss", self._gnss),
            readings.PoseFix: ("pose", self._pose),
            readings.Landmarks: ("landmarks", self._landmarks),
            readings.Range: ("rangefinder", self._range),
        }
        sensors = {name: getattr(settings, name) or Sensor() for name, _ in self._kinds.values()}
        self._sensors: dict[str, Sensor] = sensors
        self._mounts = {name: mount_matrix(each.mount or Mount()) for name, each in sensors.items()}
        self._axes = ImuAxes("imu", settings.imu, self._mounts["imu"], settings.heading)

    def convert(self, reading: readings.Reading, arrival: float = math.nan) -> _Measurements:
        """Nothing for a sensor that is turned off, or that has nothing to tell. Raises InputError."""
        try:
            if not 0 <= reading.t < MAX_STAMP_S:
                raise ValueError(f"t is {reading.t:g}; give seconds, from 0 up")
            if isinstance(reading, readings.Scan):
                return self._scan(reading, arrival)
            name, convert = self._kinds[type(reading)]
            if not self._sensors[name].enabled:
                return ()
            return convert(reading, self._clock.time(name, reading.t, arrival) - self._sensors[name].delay_s)
        except ValueError as error:
            raise InputError(f"{type(reading).__name__.lower()}: {error}") from None

    def _scan(self, scan: readings.Scan, arrival: float) -> _Measurements:
        if (
            len(scan.ranges) < MIN_BEAMS
            or not 0 < abs(scan.angle_increment) * len(scan.ranges) < 2 * math.tau
        ):
            raise ValueError(
                f"has {len(scan.ranges)} ranges, {scan.angle_increment:g} apart; "
                f"give {MIN_BEAMS} or more, and angles in radians"
            )
        name = scan.sensor.strip("/")
        if name not in self._scanners:
            laser = self._laser(name)
            self._scanners[name] = laser, ScanConverter(name, laser, mount_matrix(laser.mount or Mount()))
        laser, convert = self._scanners[name]
        if not laser.enabled:
            return ()
        return (convert(scan, self._clock.time(f"scanner {name}", scan.t, arrival) - laser.delay_s, scan.t),)

    def _laser(self, name: str) -> Laser:
        if not _SCANNER_NAME.fullmatch(name) or len(self._scanners) >= MAX_SCANNERS:
            raise ValueError(f"sensor is {name[:70]!r}; give one of up to {MAX_SCANNERS} names like 'front'")
        lasers = self._settings.lasers
        for laser in lasers:
            if laser.topic and laser.topic.strip("/") == name:
                return laser
        if not lasers:
            return Laser()
        unnamed = [each for each in lasers if not each.topic]
        if len(unnamed) == 1 and all(taken is not unnamed[0] for taken, _ in self._scanners.values()):
            return unnamed[0]
        raise ValueError(f"sensor is {name!r}; give an entry of lasers in the vehicle file that topic")

    def _placed(self, name: str, reading: readings.Odometry | readings.PoseFix) -> Pose:
        scale = self._sensors[name].scale
        pose = Pose(*measured(reading.x * scale, reading.y * scale, reading.yaw))
        return pose.compose(planar(self._mounts[name]).inverse())

    def _speeds(self, name: str, reading: readings.Twist | readings.Command) -> Vector:
        scale, vy, wz = self._sensors[name].scale, _number(reading.vy), _number(reading.wz)
        return vehicle_twist(planar(self._mounts[name]), measured(reading.vx)[0] * scale, vy * scale, wz)

    def _sigma(self, stated: float | None) -> float:
        return math.nan if stated is None else self._faults.sigma(stated)

    def _odometry(self, odometry: readings.Odometry, time: float) -> _Measurements:
        return (OdometryPose(time, odometry.t, self._placed("odometry", odometry)),)

    def _twist(self, twist: readings.Twist, time: float) -> _Measurements:
        return (OdometryTwist(time, twist.t, *self._speeds("odometry", twist)),)

    def _command(self, command: readings.Command, time: float) -> _Measurements:
        return (CommandedTwist(time, command.t, self._speeds("command", command)),)

    def _imu(self, imu: readings.Imu, time: float) -> _Measurements:
        gyro, accel = _vector(imu.gx, imu.gy, imu.gz), _vector(imu.ax, imu.ay, imu.az)
        angles = _vector(imu.roll, imu.pitch, imu.yaw)
        if gyro is accel is angles:
            raise ValueError("holds no reading; give gz at least")
        sample = self._axes.sample(time, imu.t, gyro, accel, angles)
        return with_heading_delay(sample, self._settings.imu.delay_s, self._settings.heading.delay_s)

    def _wheels(self, wheels: readings.Wheels, time: float) -> _Measurements:
        settings = self._settings.wheels
        if settings is None:
            raise ValueError("needs the wheels' names, unit and geometry; give --config with `wheels`")
        if len(wheels.readings) != len(settings.names) or not math.isfinite(sum(wheels.readings)):
            raise ValueError(f"give a finite reading for each of {', '.join(settings.names)}")
        if settings.steered and wheels.steer is None:
            raise ValueError("steer is missing; give it for a steered vehicle")
        return (Wheels(time, wheels.t, tuple(wheels.readings), _number(wheels.steer)),)

    def _gnss(self, gnss: readings.Gnss, time: float) -> _Measurements:
        fix = GnssFix(
            time, gnss.t, sigma_m=self._sigma(gnss.sigma), position=position_of(self._mounts["gnss"])
        )
        if gnss.quality == 0 or fix.sigma_m == math.inf:
            return ()
        fix.quality = gnss.quality if 0 < gnss.quality < 10 else 1
        fix.hdop = gnss.hdop if gnss.hdop and 0 < gnss.hdop < 1e3 else math.nan
        lat, lon = _number(gnss.lat), _number(gnss.lon)
        if abs(lat) <= 90 and abs(lon) <= 360 and (lat or lon):
            fix.lat, fix.lon = lat, lon
        elif gnss.lat is None and gnss.x is not None and gnss.y is not None:
            fix.x, fix.y = (each * self._settings.gnss.scale for each in measured(gnss.x, gnss.y))
        else:
            raise ValueError(f"lat and lon are {gnss.lat} and {gnss.lon}; give degrees, or x and y instead")
        return (fix,)

    def _pose(self, fix: readings.PoseFix, time: float) -> _Measurements:
        sigmas = self._sigma(fix.sigma_xy), self._sigma(fix.sigma_yaw)
        return () if math.inf in sigmas else (PoseFix(time, fix.t, self._placed("pose", fix), *sigmas),)

    def _landmarks(self, landmarks: readings.Landmarks, time: float) -> _Measurements:
        if len(landmarks.readings) > MAX_READINGS:
            raise ValueError(f"has {len(landmarks.readings)} readings; give at most {MAX_READINGS}")
        mount = self._mounts["landmarks"]
        yaw, sense = planar(mount).yaw, math.copysign(1.0, mount.item(2, 2))
        seen = tuple(
            LandmarkReading(
                each.id,
                _distance(each.range) * self._settings.landmarks.scale,
                math.remainder(yaw + sense * _number(each.bearing), math.tau),
            )
            for each in landmarks.readings
        )
        return (Landmarks(time, landmarks.t, seen, position_of(mount)),) if seen else ()

    def _range(self, beam: readings.Range, time: float) -> _Measurements:
        range_m = _distance(beam.range) * self._settings.rangefinder.scale
        return (Range(time, beam.t, range_m, planar(self._mounts["rangefinder"])),)


def given_pose(x: float, y: float, yaw: float) -> Pose:
    """Raises InputError unless it could lie on a map."""
    if not all(abs(each) <= MAX_COORDINATE_M for each in (x, y, yaw)):
        raise InputError(f"the pose is {x:g}, {y:g}, {yaw:g}; give metres on the map, and radians")
    return Pose(float(x), float(y), float(yaw))


def _number(value: float | None) -> float:
    return math.nan if value is None else float(measured(value)[0])


def _vector(x: float | None, y: float | None, z: float | None) -> Vector:
    return UNMEASURED if x is y is z is None else (_number(x), _number(y), _number(z))


def _distance(range_m: float) -> float:
    if not _number(range_m) > 0:
        raise ValueError(f"range is {range_m:g}; give metres above 0, or leave the reading out")
    return range_m
