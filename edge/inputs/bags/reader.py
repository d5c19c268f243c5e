"""Reads the measurements in a bag."""

import heapq
import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from edge.inputs.bags.contents import TF_TYPES, Contents, decode, read_contents
from edge.inputs.bags.records import Record, Topic
from edge.inputs.bags.storage import Storage
from edge.inputs.bags.tf_odometry import transforms_in
from edge.inputs.bags.topics import base_frame, choose_topics
from edge.inputs.clock import Clock
from edge.inputs.faults import Faults
from edge.inputs.frames import FrameTree, mount_matrix
from edge.inputs.inertial import with_heading_delay
from edge.inputs.ros_fixes import JointConverter, commanded_twist, gnss_fix, pose_fix, single_range
from edge.inputs.ros_messages import (
    Converter,
    ImuConverter,
    OdometryConverter,
    ScanConverter,
    TfOdometryConverter,
    frame_of,
    link_of,
    stamp_of,
)
from edge.measurements import Imu, Measurement, OdometryPose, OdometryTwist
from fleet.vehicle import Laser, Mount, Sensor, VehicleSettings

MAX_STATED_VARIANCE = 1e30  # Drivers mark unmeasured axes with far less.

log = logging.getLogger(__name__)


def read_bag(path: Path, settings: VehicleSettings, counters: Counter[str]) -> Iterator[Measurement]:
    storage = Storage(path)
    contents = read_contents(storage)
    sensors = choose_topics(storage, contents, settings)
    base = base_frame(path, contents, sensors, settings)
    records: Iterable[Record] = storage.records(sensors.__contains__)
    if contents.topic_by_topic:
        records = heapq.merge(
            *(storage.records({each}.__contains__) for each in sensors), key=lambda each: each[1]
        )
    clock, faults = Clock(counters), {topic: Faults(topic.name, counters) for topic in sensors}
    converters = {
        topic: converter_for(faults[topic], sensor, settings, contents.first[topic], contents.frames, base)
        for topic, sensor in sensors.items()
    }
    stamp_lead_s = time_lead_s = 0.0  # over the recorder's clock, for messages with no stamp
    for topic, arrival, message in _messages(records, contents):
        try:
            if message is None:
                raise ValueError("it cannot be decoded")
            if has_stamp := hasattr(message, "header"):
                stamp = stamp_of(message)
                time = clock.time(topic.name, stamp, arrival)
                if clock.doubt_s is None:
                    stamp_lead_s, time_lead_s = stamp - arrival, time - arrival
            else:
                stamp, time = arrival + stamp_lead_s, arrival + time_lead_s
            measurement = converters[topic](message, time - sensors[topic].delay_s, stamp)
        except ValueError as error:
            faults[topic].note("bad_messages", f"skipping a damaged message, as {error}")
            continue
        if isinstance(measurement, Imu | OdometryPose | OdometryTwist):
            _check_variance(message, faults[topic])
        if measurement is not None and has_stamp:
            measurement = clock.checked(measurement)
        if isinstance(measurement, Imu):
            yield from with_heading_delay(measurement, settings.imu.delay_s, settings.heading.delay_s)
        elif measurement is not None:
            yield measurement


def _check_variance(message: Any, faults: Faults) -> None:
    """Warns of a stated variance that cannot be true. In ROS, 0 means unknown and -1 not measured.

    The value is never used, since the filter learns the noise of these sensors itself.
    """
    stated = getattr(getattr(message, "twist", None), "covariance", None)
    variance = (getattr(message, "angular_velocity_covariance", (0,)) if stated is None else stated)[0]
    if not (0 <= variance < MAX_STATED_VARIANCE or (variance == -1 and stated is None)):
        faults.note("bad_variances", f"a stated variance is {variance:g}, so using the vehicle file's noise")


def _messages(records: Iterable[Record], contents: Contents) -> Iterator[tuple[Topic, float, Any]]:
    """Decodes the records. Of tf it gives only the odometry's transforms, each stamp once."""
    last = math.nan
    for topic, arrival, data in records:
        if topic.type not in TF_TYPES:
            yield topic, arrival, decode(topic, data)
            continue
        for each in transforms_in(topic, data, link_of(contents.first[topic])):
            if (stamp := stamp_of(each)) != last or not stamp:
                last = stamp
                yield topic, arrival, each


def converter_for(
    faults: Faults, sensor: Sensor, settings: VehicleSettings, first: Any, frames: FrameTree, base: str
) -> Converter:
    """Returns the converter for a sensor's messages, with its mount from the vehicle file or from tf."""
    name = faults.sensor
    mount = mount_matrix(sensor.mount or Mount())
    if sensor is settings.wheels:
        return JointConverter(name, settings.wheels)
    if sensor is settings.pose:
        return partial(pose_fix, faults, sensor, mount)
    if sensor is settings.command:
        return partial(commanded_twist, sensor, mount)
    frame = getattr(first, "child_frame_id", frame_of(first)).strip("/")
    found = mount if sensor.mount else frames.find(base, frame)
    if sensor is settings.imu:
        return ImuConverter(name, sensor, found, settings.heading)
    if found is not None:
        mount = found
    elif isinstance(sensor, Laser) or sensor is settings.rangefinder:
        log.warning(
            "%s: no tf from %s to %s; taking it to be at the origin, or set its mount", name, base, frame
        )
    if isinstance(sensor, Laser):
        return ScanConverter(name, sensor, mount)
    if sensor is settings.gnss:
        return partial(gnss_fix, faults, mount)
    if sensor is settings.rangefinder:
        return partial(single_range, sensor, mount)
    return (TfOdometryConverter if hasattr(first, "transform") else OdometryConverter)(sensor, mount)
