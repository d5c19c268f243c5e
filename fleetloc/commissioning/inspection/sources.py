"""Finds the topic that each sensor of a recording comes from, and where it sits on the vehicle."""

import math
from pathlib import Path
from typing import NamedTuple

from edge.inputs.bags.contents import read_contents
from edge.inputs.bags.storage import Storage
from edge.inputs.bags.topics import base_frame, choose_topics
from edge.inputs.frames import mount_matrix, position_of
from edge.inputs.ros_messages import FRAMELESS_SECTIONS, frame_of
from fleet.arrays import Floats
from fleet.tables import TIME, read_table
from fleet.vehicle import Laser, VehicleSettings


class Source(NamedTuple):
    """A source is a bag's topic, with its section of the vehicle file and its mount."""

    section: str  # This is "laser" for an entry of `lasers`.
    topic: str
    mount: dict[str, float] | None  # None if neither tf nor the vehicle file has one.


def bag_sources(path: Path, settings: VehicleSettings) -> tuple[list[Source], list[str]]:
    """Returns the topics that are used, and the names of the sensor topics that are not."""
    storage = Storage(path)
    contents = read_contents(storage)
    chosen = choose_topics(storage, contents, settings)
    base, sources = base_frame(path, contents, chosen, settings), []
    for topic, sensor in chosen.items():
        sections = (name for name, each in settings if each is sensor)
        section, first = "laser" if isinstance(sensor, Laser) else next(sections), contents.first[topic]
        if sensor.mount:
            matrix: Floats | None = mount_matrix(sensor.mount)
        elif section in FRAMELESS_SECTIONS:
            matrix = None
        else:
            matrix = contents.frames.find(base, getattr(first, "child_frame_id", frame_of(first)).strip("/"))
        sources.append(Source(section, topic.name, None if matrix is None else _mount(matrix)))
    return sources, sorted(each.name for each in contents.first if each not in chosen)


def _mount(matrix: Floats) -> dict[str, float]:
    level = math.hypot(matrix[0, 0], matrix[1, 0])
    if level > 1e-6:
        roll, yaw = math.atan2(matrix[2, 1], matrix[2, 2]), math.atan2(matrix[1, 0], matrix[0, 0])
    else:  # Pitched by a right angle, roll and yaw turn about one axis.
        roll, yaw = 0.0, math.atan2(-matrix[0, 1], matrix[1, 1])
    values = (*position_of(matrix), roll, math.atan2(-matrix[2, 0], level), yaw)
    return rounded_mount(dict(zip(("x", "y", "z", "roll", "pitch", "yaw"), values, strict=True)))


def rounded_mount(mount: dict[str, float]) -> dict[str, float]:
    """Rounds a mount to a tenth of a millimetre or milliradian, and leaves out the zeros."""
    return {axis: round(value, 4) for axis, value in mount.items() if round(value, 4)}


def wheel_columns(path: Path) -> list[str]:
    """Returns the columns of a wheels.csv other than the time, with left before right."""
    table = read_table(path, "a CSV file with t and a column for each wheel", ["t"], (), {"t": TIME}, None)
    names = [each for each in table.headings if each and each != "t"]
    return sorted(names, key=lambda name: ("rear" in name, "right" in name))
