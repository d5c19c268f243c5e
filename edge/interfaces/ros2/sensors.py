"""Turns the messages of live ROS topics into measurements, as a bag of them would be read."""

import logging
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

from edge.inputs import ros_messages
from edge.inputs.bags.reader import USUAL_BASE_FRAMES, converter_for
from edge.inputs.clock import Clock
from edge.inputs.faults import Faults
from edge.inputs.frames import FrameTree
from edge.inputs.inertial import with_heading_delay
from edge.inputs.ros_messages import Converter, frame_of, stamp_of
from edge.measurements import Imu, Measurement
from fleet.errors import InputError
from fleet.vehicle import Laser, Sensor, VehicleSettings

TF_PATIENCE_S = 2.0  # A latched transform has arrived by then, if its publisher is running.

_RANGING_TYPES = (ros_messages.SCAN_TYPES, ros_messages.RANGE_TYPES)
_OPTIONAL_TYPES = (ros_messages.IMU_TYPES, ros_messages.GNSS_TYPES)
_FRAMELESS_TYPES = (ros_messages.JOINT_TYPES, ros_messages.POSE_TYPES, ros_messages.COMMAND_TYPES)

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Source:
    """One sensor's topic."""

    topic: str  # Before remapping; `faults.sensor` is the name after it.
    types: tuple[str, ...]  # The usual one first.
    settings: Sensor
    faults: Faults
    convert: Converter | None = None
    unplaced_frame: str | None = None  # Its frame, while that is taken to be the vehicle's for want of tf.
    first_heard_s: float = math.nan
    heard_s: float = math.nan
    obstacle: str = ""  # Why its messages are not used.

    @property
    def is_expected(self) -> bool:
        """Not every vehicle has an IMU or a receiver."""
        has_shown = self.settings.topic or self.obstacle or not math.isnan(self.heard_s)
        return bool(has_shown) or self.types not in _OPTIONAL_TYPES

    def block(self, obstacle: str) -> None:
        if obstacle != self.obstacle:
            log.warning("%s: %s", self.faults.sensor, obstacle)
        self.obstacle = obstacle


class Sensors:
    """Without `has_tf` no mount can arrive, so none is waited for."""

    def __init__(self, settings: VehicleSettings, base: str = "", *, has_tf: bool = True) -> None:
        self.counters: Counter[str] = Counter()
        self.frames = FrameTree()
        self.base = base or (settings.base_frame or "").strip("/")  # Empty until messages have shown it.
        self.sources = [
            Source(topic, types, sensor, Faults(topic, self.counters))
            for topic, types, sensor in _wanted_topics(settings)
        ]
        self._settings, self._has_tf = settings, has_tf
        self._clock = Clock(self.counters)
        self._time_lead_s = math.nan  # of the filter's time over that of arrival, for messages with no stamp

    def read(self, source: Source, message: Any, arrival_s: float) -> list[Measurement]:
        source.heard_s = arrival_s
        if math.isnan(source.first_heard_s):
            source.first_heard_s = arrival_s
        convert = source.convert = source.convert or self._converter(source, message)
        if convert is None:
            return []
        source.obstacle = ""
        if hasattr(message, "header"):
            stamp = stamp_of(message)
            time = self._clock.time(source.faults.sensor, stamp, arrival_s)
            if self._clock.doubt_s is not None:  # Its pose and transform would go out under that stamp.
                return []
            self._time_lead_s = time - arrival_s
        elif math.isnan(self._time_lead_s):
            return []
        else:
            stamp = time = arrival_s + self._time_lead_s
        try:
            measurement = convert(message, time - source.settings.delay_s, stamp)
        except ValueError as error:
            source.faults.note("bad_messages", f"skipping a damaged message, as {error}")
            return []
        if isinstance(measurement, Imu):
            delays_s = self._settings.imu.delay_s, self._settings.heading.delay_s
            return list(with_heading_delay(measurement, *delays_s))
        return [measurement] if measurement else []

    def take_late_tf(self) -> None:
        """Call it now and then."""
        self.base = self.base or self._shown_base("", "", is_patient=True)
        for source in self.sources:
            if source.unplaced_frame and self.frames.find(self.base, source.unplaced_frame) is not None:
                source.convert = source.unplaced_frame = None

    def _converter(self, source: Source, message: Any) -> Converter | None:
        """None while tf may yet tell where the sensor is. A laser waits for that however long it takes."""
        is_patient = self._has_tf and source.heard_s - source.first_heard_s < TF_PATIENCE_S
        child = getattr(message, "child_frame_id", "").strip("/")
        frame = child or (frame_of(message) if hasattr(message, "header") else "")
        self.base = self.base or self._shown_base(frame, child, is_patient)
        base = self.base or USUAL_BASE_FRAMES[0]
        needs_tf = source.settings.mount is None and source.types not in _FRAMELESS_TYPES
        if needs_tf and frame and self.frames.find(base, frame) is None:
            if is_patient:
                return None
            if self._has_tf and source.types in _RANGING_TYPES:
                source.block(f"no tf from {base} to {frame}; publish it, or set base_frame_id or the mount")
                return None
            source.unplaced_frame = frame
        return converter_for(source.faults, source.settings, self._settings, message, self.frames, base)

    def _shown_base(self, frame: str, child: str, is_patient: bool) -> str:
        """Empty if nothing shows it yet. An unusual name is taken only once a usual one has had its time."""
        known = [*self.frames.names, frame]
        names = [each for each in USUAL_BASE_FRAMES if each in known]
        if not is_patient:
            names += [child, *(each for each in known if each.endswith(USUAL_BASE_FRAMES))]
        return next(filter(None, names), "")


def _wanted_topics(settings: VehicleSettings) -> list[tuple[str, tuple[str, ...], Sensor]]:
    """The vehicle file's topics, else the usual names. A sensor with neither is not used."""
    if sum(each.enabled and not each.topic for each in settings.lasers) > 1:
        raise InputError("the vehicle file has several lasers with no topic; give each entry its topic")
    wheels = settings.wheels if settings.wheels and settings.wheels.enabled else None
    choices: list[tuple[str, tuple[str, ...], Sensor | None]] = [
        *(("scan", ros_messages.SCAN_TYPES, each) for each in settings.lasers or [Laser()]),
        ("joint_states", ros_messages.JOINT_TYPES, wheels),
        ("odom", ros_messages.ODOMETRY_TYPES, None if wheels else settings.odometry),
        ("imu", ros_messages.IMU_TYPES, settings.imu),
        ("gps/fix", ros_messages.GNSS_TYPES, settings.gnss),
        ("", ros_messages.POSE_TYPES, settings.pose),
        ("", ros_messages.COMMAND_TYPES, settings.command),
        ("", ros_messages.RANGE_TYPES, settings.rangefinder),
    ]
    return [
        (sensor.topic or usual, types, sensor)
        for usual, types, sensor in choices
        if sensor and sensor.enabled and (sensor.topic or usual)
    ]
