"""Turns the messages of live ROS topics into measurements, as a bag of them would be read."""

import logging
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

from edge.inputs.bags.reader import converter_for
from edge.inputs.bags.topics import USUAL_BASE_FRAMES
from edge.inputs.clock import Clock
from edge.inputs.faults import Faults
from edge.inputs.frames import FrameTree
from edge.inputs.inertial import with_heading_delay
from edge.inputs.odometry_units import OdometryUnits
from edge.inputs.ros_messages import (
    FRAMELESS_SECTIONS,
    Converter,
    frame_of,
    is_tf_topic,
    planar_values,
    stamp_of,
)
from edge.measurements import Imu, Measurement
from fleet.errors import InputError
from fleet.vehicle import Laser, Sensor, VehicleSettings

TF_PATIENCE_S = 2.0  # A latched transform has arrived by then, if its publisher is running.

# A sensor that is not listed here is used only if the vehicle file names its topic.
_USUAL_TOPICS = {
    "laser": "scan",
    "wheels": "joint_states",
    "odometry": "odom",
    "imu": "imu",
    "gnss": "gps/fix",
}

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Source:
    """A source is one sensor's topic, with the state of its conversion."""

    topic: str  # Before remapping; `faults.sensor` is the name after it.
    section: str  # This is its section of the vehicle file, or "laser" for an entry of `lasers`.
    settings: Sensor
    faults: Faults
    convert: Converter | None = None
    # This names the sensor's frame while tf lacks it and the sensor is taken to be at the origin.
    unplaced_frame: str | None = None
    first_heard_s: float = math.nan
    heard_s: float = math.nan
    obstacle: str = ""  # Why its messages are not used.
    is_from_tf: bool = False  # It is odometry, and is taken from the transforms of odom to base.

    @property
    def is_expected(self) -> bool:
        """Tells whether silence is a fault.

        It is none for an IMU or a GNSS receiver that the vehicle may lack.
        """
        has_shown = self.settings.topic or self.obstacle or not math.isnan(self.heard_s)
        return bool(has_shown) or self.section not in ("imu", "gnss")

    def block(self, obstacle: str) -> None:
        if obstacle != self.obstacle:
            log.warning("%s: %s", self.faults.sensor, obstacle)
        self.obstacle = obstacle


class Sensors:
    """This converts the messages of all sensor topics.

    Without `has_tf`, it does not wait for mounts from tf.
    """

    def __init__(self, settings: VehicleSettings, base: str = "", *, has_tf: bool = True) -> None:
        self.counters: Counter[str] = Counter()
        self.frames = FrameTree()
        self.base = base or (settings.base_frame or "").strip("/")  # Empty until messages have shown it.
        self.sources = [
            Source(topic, section, sensor, Faults(topic, self.counters), is_from_tf=is_tf_topic(topic))
            for topic, section, sensor in _wanted_topics(settings)
        ]
        self._settings, self._has_tf = settings, has_tf
        self._clock = Clock(self.counters)
        # This is the filter's time minus the time of arrival, for messages with no stamp.
        self._time_lead_s = math.nan
        self._units = OdometryUnits()
        self._first_transform: tuple[tuple[float, ...], float] | None = None  # with its arrival
        self._transform_stamp, self._has_tf_moved = math.nan, False

    def source_of_transform(self, stamped: Any, arrival_s: float) -> Source | None:
        """Returns the odometry's source if it is to read this transform of odom to base.

        tf stands in for a topic that has stayed silent. A transform that has never changed may be a
        placeholder, which would say that the vehicle stands still.
        """
        source = next((each for each in self.sources if each.section == "odometry"), None)
        if source is None or not (source.is_from_tf or math.isnan(source.heard_s)):
            return None
        values, first_s = self._first_transform = self._first_transform or (planar_values(stamped), arrival_s)
        self._has_tf_moved |= planar_values(stamped) != values
        is_due = not source.settings.topic and arrival_s - first_s >= TF_PATIENCE_S
        if not source.is_from_tf and self._has_tf_moved and is_due:
            log.warning("%s is silent, so the odometry is taken from tf from now on", source.faults.sensor)
            source.is_from_tf, source.faults.sensor = True, "/tf"
        last, self._transform_stamp = self._transform_stamp, stamp_of(stamped)
        return source if source.is_from_tf and last != self._transform_stamp else None

    def read(self, source: Source, message: Any, arrival_s: float) -> list[Measurement]:
        if source.is_from_tf and not hasattr(message, "transform"):
            return []  # A topic that starts late may count from another origin.
        source.heard_s = arrival_s
        if math.isnan(source.first_heard_s):
            source.first_heard_s = arrival_s
        convert = source.convert = source.convert or self._converter(source, message)
        if convert is None:
            return []
        source.obstacle = self._units.problem if source.section == "odometry" else ""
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
        if measurement and source.section == "odometry":
            self._units.add(measurement)
            if self._units.problem:
                source.block(self._units.problem)
                return []
        if isinstance(measurement, Imu):
            delays_s = self._settings.imu.delay_s, self._settings.heading.delay_s
            return list(with_heading_delay(measurement, *delays_s))
        return [measurement] if measurement else []

    def take_late_tf(self) -> None:
        """Picks up mounts that tf delivered after the first message. Call it now and then."""
        self.base = self.base or self._shown_base("", "", is_patient=True)
        for source in self.sources:
            if source.unplaced_frame and self.frames.find(self.base, source.unplaced_frame) is not None:
                source.convert = source.unplaced_frame = None

    def _converter(self, source: Source, message: Any) -> Converter | None:
        """Returns the source's converter, or None while tf may yet give its mount.

        A laser waits without limit.
        """
        is_patient = self._has_tf and source.heard_s - source.first_heard_s < TF_PATIENCE_S
        child = getattr(message, "child_frame_id", "").strip("/")
        frame = child or (frame_of(message) if hasattr(message, "header") else "")
        self.base = self.base or self._shown_base(frame, child, is_patient)
        base = self.base or USUAL_BASE_FRAMES[0]
        needs_tf = source.settings.mount is None and source.section not in FRAMELESS_SECTIONS
        if needs_tf and frame and self.frames.find(base, frame) is None:
            if is_patient:
                return None
            if self._has_tf and source.section in ("laser", "rangefinder"):
                source.block(f"no tf from {base} to {frame}; publish it, or set base_frame_id or the mount")
                return None
            source.unplaced_frame = frame
        return converter_for(source.faults, source.settings, self._settings, message, self.frames, base)

    def _shown_base(self, frame: str, child: str, is_patient: bool) -> str:
        """Returns the base frame that messages suggest, or "". An unusual name is taken only after a wait."""
        known = [*self.frames.names, frame]
        names = [each for each in USUAL_BASE_FRAMES if each in known]
        if not is_patient:
            names += [child, *(each for each in known if each.endswith(USUAL_BASE_FRAMES))]
        return next(filter(None, names), "")


def _wanted_topics(settings: VehicleSettings) -> list[tuple[str, str, Sensor]]:
    """Returns the topic, section and settings of each sensor in use. The vehicle file's topic goes first."""
    if sum(each.enabled and not each.topic for each in settings.lasers) > 1:
        raise InputError("the vehicle file has several lasers with no topic; give each entry its topic")
    motion = "wheels" if settings.wheels and settings.wheels.enabled else "odometry"
    sensors: list[tuple[str, Sensor]] = [("laser", each) for each in settings.lasers or [Laser()]]
    others = (motion, "imu", "gnss", "pose", "command", "rangefinder")
    sensors += [(section, getattr(settings, section)) for section in others]
    return [
        (topic, section, sensor)
        for section, sensor in sensors
        if sensor.enabled and (topic := sensor.topic or _USUAL_TOPICS.get(section))
    ]
