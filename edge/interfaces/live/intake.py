"""Converts the readings that a program sends to measurements.

It applies the vehicle file's mounts, scales and delays, and repairs faulty stamps.
"""

import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence, Sized
from contextlib import suppress
from typing import Any

from edge.inputs import converters
from edge.inputs.clock import MAX_STAMP_S, Clock
from edge.inputs.converters import GNSS_EXTRAS, IMU, POSE, POSE_FIX, TWIST, Converter, Measurements
from edge.inputs.faults import Faults, measured
from edge.inputs.frames import mount_matrix
from edge.inputs.odometry_units import OdometryUnits
from edge.inputs.ros_messages import ScanConverter
from edge.inputs.scanner import MAX_BEAMS
from edge.interfaces.live import readings
from edge.measurements import Wheels
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.reflector import MAX_COORDINATE_M
from fleet.vehicle import Laser, Mount, Sensor, VehicleSettings

MAX_SCANNERS = 8  # As many as a vehicle file can list.
MIN_BEAMS = 3  # Fewer are a rangefinder's.
MAX_FAN_RAD = 2 * math.tau  # A wider one has its angles in degrees.
MAX_SIGHTINGS = 1000  # Far more landmarks than any sensor sees at once.
# This many readings in a row with no new stamp are more than a driver's batch, and are refused.
MAX_REPEATS = 50
_SCANNER_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_/.-]{0,63}")

_Convert = Callable[[Any, float], Measurements]  # Takes a reading and its repaired time.

logger = logging.getLogger(__name__)


class Intake:
    """The intake converts the readings of one vehicle's sensors. Use it from one thread at a time."""

    def __init__(self, settings: VehicleSettings) -> None:
        counters: Counter[str] = Counter()
        faults = Faults("live input", counters)
        self._settings, self._clock = settings, Clock(counters)
        self._units = OdometryUnits()
        self._scanners: dict[str, tuple[Laser, ScanConverter]] = {}
        self._on_earth, self._on_map = (
            _by_fields((*place, *GNSS_EXTRAS), converters.gnss(settings.gnss, faults, geodetic=geodetic))
            for place, geodetic in ((("lat", "lon"), True), (("x", "y"), False))
        )
        self._sighted = converters.landmarks(settings.landmarks, faults)
        # For each kind of reading, its section of the vehicle file.
        self._kinds: dict[type, tuple[str, _Convert]] = {
            readings.Odometry: ("odometry", _by_fields(POSE, converters.odometry_pose(settings.odometry))),
            readings.Twist: ("odometry", _by_fields(TWIST, converters.odometry_twist(settings.odometry))),
            readings.Imu: ("imu", _by_fields(IMU, converters.imu("imu", settings))),
            readings.Wheels: ("wheels", self._wheels),
            readings.Command: ("command", _by_fields(TWIST, converters.command(settings.command))),
            readings.Gnss: ("gnss", self._gnss),
            readings.PoseFix: ("pose", _by_fields(POSE_FIX, converters.pose_fix(settings.pose, faults))),
            readings.Landmarks: ("landmarks", self._landmarks),
            readings.Range: (
                "rangefinder",
                _by_fields(("range",), converters.rangefinder(settings.rangefinder)),
            ),
        }

    def convert(self, reading: readings.Reading, arrival: float = math.nan) -> Measurements:
        """Nothing for a sensor that is turned off, or that has nothing to tell. Raises InputError."""
        # Without an arrival, a stamp that seems bad may be the true time, after a silence.
        states_stamp = math.isnan(arrival)
        return [self._clock.checked(each, states_stamp=states_stamp) for each in self._read(reading, arrival)]

    def _read(self, reading: readings.Reading, arrival: float) -> Measurements:
        try:
            if not 0 <= reading.t < MAX_STAMP_S:
                raise ValueError(f"t is {reading.t:g}; give seconds, from 0 up")
            if isinstance(reading, readings.Scan):
                return self._scan(reading, arrival)
            name, convert = self._kinds[type(reading)]
            sensor = getattr(self._settings, name) or Sensor()
            if not sensor.enabled:
                return ()
            made = convert(reading, self._time(name, float(reading.t), arrival) - sensor.delay_s)
            if name == "odometry":
                self._check_units(made)
            return made
        except (ValueError, TypeError) as error:  # The Python API's readings come unchecked.
            raise InputError(f"{type(reading).__name__.lower()}: {error}") from None

    def _check_units(self, odometry: Measurements) -> None:
        for each in odometry if self._clock.doubt_s is None else ():
            self._units.add(each)
        if self._units.problem:
            raise ValueError(self._units.problem)

    def _time(self, sensor: str, stamp: float, arrival: float) -> float:
        if late_s := self._clock.held_up_s(sensor, stamp, arrival):
            raise ValueError(f"t is {late_s:.1f} s behind the newest measurement; send each as it is made")
        time = self._clock.time(sensor, stamp, arrival)
        if math.isnan(arrival) and self._clock.repeats >= MAX_REPEATS:  # Nothing else tells the time.
            raise ValueError(f"t stays at {stamp:.3f}; give each measurement's own time, with all its digits")
        return time

    def _scan(self, scan: readings.Scan, arrival: float) -> Measurements:
        beams, step_rad = len(scan.ranges), scan.angle_increment
        if not MIN_BEAMS <= beams <= MAX_BEAMS or not 0 < abs(step_rad) * beams < MAX_FAN_RAD:
            raise ValueError(
                f"has {beams} ranges, {step_rad:g} apart; "
                f"give {MIN_BEAMS} to {MAX_BEAMS}, and angles in radians"
            )
        if any(len(each) and isinstance(each[0], Sized) for each in (scan.ranges, scan.intensities)):
            raise ValueError("its ranges or intensities are nested; give one number for each beam")
        name, stamp = str(scan.sensor).strip("/"), float(scan.t)
        if name not in self._scanners:
            laser = self._laser(name)
            if laser.enabled and laser.mount is None:
                logger.warning(
                    "scanner %s has no mount in the vehicle file, and live input has no tf; "
                    "taking it to be at the origin, facing forward, or set its mount",
                    name,
                )
            self._scanners[name] = laser, ScanConverter(name, laser, mount_matrix(laser.mount or Mount()))
        laser, convert = self._scanners[name]
        if not laser.enabled:
            return ()
        return (convert(scan, self._time(f"scanner {name}", stamp, arrival) - laser.delay_s, stamp),)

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

    def _wheels(self, wheels: readings.Wheels, time: float) -> Measurements:
        settings = self._settings.wheels
        if settings is None:
            raise ValueError("needs the wheels' names, unit and geometry; give --config with `wheels`")
        if len(wheels.readings) != len(settings.names) or not math.isfinite(sum(wheels.readings)):
            raise ValueError(f"give a finite reading for each of {', '.join(settings.names)}")
        if settings.steered and wheels.steer is None:
            raise ValueError("steer is missing; give it for a steered vehicle")
        return (Wheels(time, wheels.t, tuple(wheels.readings), _number(wheels.steer)),)

    def _gnss(self, gnss: readings.Gnss, time: float) -> Measurements:
        return (self._on_map if gnss.lat is None and gnss.lon is None else self._on_earth)(gnss, time)

    def _landmarks(self, landmarks: readings.Landmarks, time: float) -> Measurements:
        if len(landmarks.readings) > MAX_SIGHTINGS:
            raise ValueError(f"has {len(landmarks.readings)} readings; give at most {MAX_SIGHTINGS}")
        sightings = [(each.id, each.range, _number(each.bearing)) for each in landmarks.readings]
        return self._sighted(time, landmarks.t, sightings)


def given_pose(*values: float) -> Pose:
    """Returns the pose of a user's x, y and yaw. Raises InputError unless it could lie on a map."""
    with suppress(TypeError, ValueError):
        x, y, yaw = map(float, values)
        if all(abs(each) <= MAX_COORDINATE_M for each in (x, y, yaw)):
            return Pose(x, y, yaw)
    raise InputError(f"the pose is {values!r:.80}; give x and y in metres on the map, and yaw in radians")


def _by_fields(names: Sequence[str], convert: Converter) -> _Convert:
    return lambda reading, time: convert(time, reading.t, [_number(getattr(reading, each)) for each in names])


def _number(value: float | None) -> float:
    """Returns NaN for a value that was left out.

    A NaN that was sent is a fault of the driver, and is refused.
    """
    return math.nan if value is None else float(measured(value)[0])
