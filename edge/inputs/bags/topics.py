"""Chooses the topics of a bag to localize with."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from edge.inputs.bags.contents import Contents
from edge.inputs.bags.records import Topic
from edge.inputs.ros_messages import (
    COMMAND_TYPES,
    GNSS_TYPES,
    IMU_TYPES,
    JOINT_TYPES,
    ODOMETRY_TYPES,
    POSE_TYPES,
    RANGE_TYPES,
    SCAN_TYPES,
    frame_of,
)
from fleet.errors import InputError
from fleet.vehicle import Laser, Sensor, VehicleSettings

_NOT_MEASURED = re.compile(r"cmd|command|reference|setpoint|truth|(^|[/_])gt($|[/_])", re.IGNORECASE)
_DERIVED = re.compile(r"filter|combined|fused|ekf|gps|gnss|merged|multi|laser|lidar|visual", re.IGNORECASE)

log = logging.getLogger(__name__)


def choose_topics(path: Path, contents: Contents, settings: VehicleSettings) -> dict[Topic, Sensor]:
    chosen = _choose_lasers(path, contents, settings.lasers)
    # The last says whether a topic is used unasked. A bag's poses and twists are as often goals as not.
    for name, sensor, types, unasked in (
        ("pose", settings.pose, POSE_TYPES, False),
        ("command", settings.command, COMMAND_TYPES, False),
        ("wheels", settings.wheels, JOINT_TYPES, True),
        ("odometry", settings.odometry, ODOMETRY_TYPES, True),
        ("imu", settings.imu, IMU_TYPES, True),
        ("gnss", settings.gnss, GNSS_TYPES, True),
        ("rangefinder", settings.rangefinder, RANGE_TYPES, not _offered(contents, SCAN_TYPES)),
    ):
        if sensor is None or (name == "odometry" and settings.wheels in chosen.values()):
            continue  # Odometry comes from the same wheels, which would count twice.
        offered = [each for each in _offered(contents, types) if each not in chosen]
        measured = [each for each in offered if unasked and not _NOT_MEASURED.search(each.name)]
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


def _choose_lasers(path: Path, contents: Contents, lasers: Sequence[Laser]) -> dict[Topic, Sensor]:
    offered = _offered(contents, SCAN_TYPES)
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


def _offered(contents: Contents, types: Sequence[str]) -> list[Topic]:
    """The likeliest first: raw before derived, then by type, then the plainest name."""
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
