"""Chooses the topics of a bag to localize with."""

import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from edge.inputs.bags.contents import Contents
from edge.inputs.bags.records import Topic
from edge.inputs.bags.storage import Storage
from edge.inputs.bags.tf_odometry import find_tf_odometry
from edge.inputs.ros_messages import MESSAGE_TYPES, frame_of, is_tf_topic
from fleet.errors import InputError
from fleet.vehicle import Laser, Sensor, VehicleSettings

USUAL_BASE_FRAMES = ("base_link", "base_footprint")
_NOT_MEASURED = re.compile(r"cmd|command|reference|setpoint|truth|(^|[/_])gt($|[/_])", re.IGNORECASE)
_DERIVED = re.compile(r"filter|combined|fused|ekf|gps|gnss|merged|multi|laser|lidar|visual", re.IGNORECASE)

log = logging.getLogger(__name__)


def choose_topics(storage: Storage, contents: Contents, settings: VehicleSettings) -> dict[Topic, Sensor]:
    path = storage.path
    chosen = _choose_lasers(path, contents, settings.lasers)
    # A bag's poses and twists are as often goals as readings, so they are used only if their topic is named.
    # So is a rangefinder on a vehicle that has a scanner.
    only_if_named = ("pose", "command", "rangefinder") if _offered(contents, "laser") else ("pose", "command")
    for name in ("pose", "command", "wheels", "odometry", "imu", "gnss", "rangefinder"):
        sensor, unasked = getattr(settings, name), name not in only_if_named
        if sensor is None or (name == "odometry" and settings.wheels in chosen.values()):
            continue  # Odometry comes from the same wheels, which would count twice.
        offered = [each for each in _offered(contents, name) if each not in chosen]
        measured = [each for each in offered if unasked and not _NOT_MEASURED.search(each.name)]
        asks_tf = is_tf_topic(sensor.topic) if sensor.topic else not measured
        if name == "odometry" and sensor.enabled and asks_tf:
            measured = _offered_by_tf(storage, contents, chosen, settings)
            offered += measured
        if sensor.enabled and sensor.topic:
            chosen[_named(path, name, sensor.topic, offered)] = sensor
        elif sensor.enabled and measured:
            chosen[measured[0]] = sensor
            if len(measured) > 1:
                log.warning(
                    "%s: using %s of %s; set %s.topic for another",
                    path,
                    measured[0].name,
                    _names(measured),
                    name,
                )
    if not chosen:
        raise InputError(
            f"{path}: holds no scans, odometry or IMU samples, nor any fix to use; record those topics"
        )
    return chosen


def base_frame(path: Path, contents: Contents, topics: Iterable[Topic], settings: VehicleSettings) -> str:
    """Returns the name of the vehicle's frame: the vehicle file's, or else the likeliest one in the bag."""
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


def _offered_by_tf(
    storage: Storage, contents: Contents, chosen: dict[Topic, Sensor], settings: VehicleSettings
) -> list[Topic]:
    """Returns the tf topic if it has the odometry, whose first transform then counts as its first message."""
    base = base_frame(storage.path, contents, chosen, settings)
    scanners = [frame_of(contents.first[topic]) for topic, each in chosen.items() if isinstance(each, Laser)]
    frame = base if base in contents.frames or not scanners else scanners[0]
    found = find_tf_odometry(storage, contents, frame, is_named=bool(settings.odometry.topic))
    if found is None:
        return []
    contents.first[found.topic] = found.first
    return [found.topic]


def _choose_lasers(path: Path, contents: Contents, lasers: Sequence[Laser]) -> dict[Topic, Sensor]:
    offered = _offered(contents, "laser")
    named = {
        _named(path, "laser", each.topic, offered): each for each in lasers if each.topic and each.enabled
    }
    listed = {each.topic.strip("/") for each in lasers if each.topic}
    taken = {frame_of(contents.first[each]) for each in offered if each.name.strip("/") in listed}
    free = []
    for topic in offered:  # A second topic in a frame is the same scanner, filtered.
        frame = frame_of(contents.first[topic])
        if frame not in taken:
            free.append(topic)
            taken.add(frame)
    unnamed = [each for each in lasers if not each.topic]
    if not any(each.enabled for each in lasers) and not unnamed:
        return dict.fromkeys(free, Laser())
    if any(each.enabled for each in unnamed) and free and (len(unnamed), len(free)) != (1, 1):
        raise InputError(f"{path}: has the scans {_names(offered)}; give each entry of lasers its topic")
    return {**named, **{topic: each for topic, each in zip(free, unnamed, strict=False) if each.enabled}}


def _offered(contents: Contents, section: str) -> list[Topic]:
    """Returns the topics that could serve a sensor: raw before derived, then by type, then by short name."""
    types = MESSAGE_TYPES[section]
    return sorted(
        (each for each in contents.first if each.type in types),
        key=lambda each: (
            bool(_DERIVED.search(each.name)),
            types.index(each.type),
            len(each.name),
            each.name,
        ),
    )


def _named(path: Path, sensor: str, name: str, offered: list[Topic]) -> Topic:
    for topic in offered:
        if topic.name.strip("/") == name.strip("/"):
            return topic
    way_out = f"use one of {_names(offered)}" if offered else "it has none, so remove the setting"
    raise InputError(f"{path}: has no {sensor} topic {name!r}; {way_out}")


def _names(topics: list[Topic]) -> str:
    return ", ".join(each.name for each in topics)
