"""The measurements in a bag."""

import heapq
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from edge.inputs.bags.contents import Contents, decode, read_contents
from edge.inputs.bags.records import Record, Topic
from edge.inputs.bags.storage import Storage
from edge.inputs.bags.topics import choose_topics
from edge.inputs.clock import Clock
from edge.inputs.frames import mount_matrix
from edge.inputs.ros_messages import (
    Converter,
    ImuConverter,
    OdometryConverter,
    ScanConverter,
    frame_of,
    stamp_of,
)
from edge.measurements import Measurement
from edge.settings import Inertial, Laser, Mount, Sensor, VehicleSettings
from fleet.errors import InputError

USUAL_BASE_FRAMES = ("base_link", "base_footprint")

log = logging.getLogger(__name__)


def read_bag(path: Path, settings: VehicleSettings, counters: Counter[str]) -> Iterator[Measurement]:
    storage = Storage(path)
    contents = read_contents(storage)
    sensors = choose_topics(path, contents, settings)
    base = _base_frame(path, contents, sensors, settings)
    converters = {topic: _converter(topic, sensor, contents, base) for topic, sensor in sensors.items()}
    records: Iterable[Record] = storage.records(sensors.__contains__)
    if contents.topic_by_topic:
        records = heapq.merge(
            *(storage.records({each}.__contains__) for each in sensors), key=lambda each: each[1]
        )
    clock = Clock(counters)
    for topic, arrival, data in records:
        try:
            if (message := decode(topic, data)) is None:
                raise ValueError("it cannot be decoded")
            stamp = stamp_of(message)
            time = clock.time(topic.name, stamp, arrival) - sensors[topic].delay_s
            yield converters[topic](message, time, stamp)
        except ValueError as error:
            counters["bad_messages"] += 1
            if counters["bad_messages"] == 1:
                log.warning("%s: skipping damaged messages, the first on %s: %s", path, topic.name, error)


def _base_frame(path: Path, contents: Contents, topics: Iterable[Topic], settings: VehicleSettings) -> str:
    children = [getattr(contents.first[each], "child_frame_id", "").strip("/") for each in topics]
    if settings.base_frame:
        base = settings.base_frame.strip("/")
        if contents.frames.names and base not in contents.frames and base not in children:
            known = ", ".join(contents.frames.names[:12])
            raise InputError(f"{path}: has no frame {base!r}; set base_frame to one such as {known}")
        return base
    usual = [name for name in USUAL_BASE_FRAMES if name in contents.frames]
    prefixed = [name for name in contents.frames.names if name.endswith(USUAL_BASE_FRAMES)]
    return next(filter(None, usual + children + prefixed), USUAL_BASE_FRAMES[0])


def _converter(topic: Topic, sensor: Sensor, contents: Contents, base: str) -> Converter:
    first = contents.first[topic]
    frame = getattr(first, "child_frame_id", frame_of(first)).strip("/")
    mount = mount_matrix(sensor.mount) if sensor.mount else contents.frames.find(base, frame)
    if isinstance(sensor, Inertial):
        return ImuConverter(topic.name, sensor, mount)
    if mount is None and isinstance(sensor, Laser):
        log.warning(
            "%s: no tf from %s to %s; taking the laser to be at the origin, or set its mount",
            topic.name,
            base,
            frame,
        )
    mount = mount_matrix(Mount()) if mount is None else mount
    if isinstance(sensor, Laser):
        return ScanConverter(topic.name, sensor, mount)
    return OdometryConverter(sensor, mount)
