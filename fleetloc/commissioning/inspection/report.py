"""Reads a recording as `replay` would, and reports its sensors and their problems."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from edge import measurements
from edge.inputs.converters import section_of
from edge.inputs.csv_reader.reader import is_csv_folder, sensor_files
from edge.inputs.recording import Recording, is_bag
from edge.inputs.scanner_watch import watch_scanners
from fleet.errors import InputError
from fleet.vehicle import VehicleSettings
from fleet.vehicle.wheels import WheelSettings
from fleetloc.commissioning.inspection.clips import Sampler
from fleetloc.commissioning.inspection.finding import Finding, corrected_values
from fleetloc.commissioning.inspection.findings import find_mistakes
from fleetloc.commissioning.inspection.mounts import Mount
from fleetloc.commissioning.inspection.sources import Source, bag_sources, rounded_mount, wheel_columns
from fleetloc.commissioning.inspection.streams import Stream, turn_problems

MAX_ABSENCE_S = 10.0  # Drivers start and stop within this of one another.
MAX_ROUNDS = 5  # One each for beam times, delays and positions, and some to spare.
# These sensors are silent when they have nothing to report.
_SPORADIC = ("landmarks", "rangefinder", "command")

Report = dict[str, Any]


def inspect_recording(recording: Recording) -> Report:
    """Returns the report, whose keys docs/command-line.md lists."""
    path, sources, unused = recording.path, list[Source](), list[str]()
    kind = "CSV folder" if is_csv_folder(path) else "ROS bag" if is_bag(path) else "CARMEN log"
    with _collected_warnings() as problems:
        if kind == "ROS bag":
            sources, unused = bag_sources(path, recording.settings)
        if columns := _undescribed_wheels(recording):
            problems.append("wheels: their unit and geometry are unknown; fill in the file that --out writes")
            unknown = WheelSettings.model_construct(
                kind="omni", names=columns, unit="metres", readings="step"
            )  # Enough to read the rows, which nothing here turns into motion.
            recording = replace(recording, settings=recording.settings.model_copy(update={"wheels": unknown}))
        sampler = Sampler(recording.settings)
        streams = _streams(recording, sampler)
    start = min(each.first.time for each in streams.values())
    sensors = [_sensor(*key, each, start, sources, recording.settings) for key, each in streams.items()]
    duration_s = max(each["to_s"] for each in sensors)
    for sensor, stream in zip(sensors, streams.values(), strict=True):
        problems_found = (*_timing_problems(sensor, duration_s), *stream.problems_found())
        problems += [f"{sensor['topic'] or sensor['kind']}: {each}" for each in problems_found]
    if ("imu", "") in streams and ("odometry", "") in streams:
        problems += turn_problems(streams["imu", ""], streams["odometry", ""])
    read = {each["topic"] for each in sensors}
    problems += [f"{each.topic}: holds no usable reading" for each in sources if each.topic not in read]
    mounts = {each["topic"]: each["mount"] for each in sensors if each["kind"] == "laser"}
    counters = dict(recording.counters)
    findings = _all_findings(recording, mounts, find_mistakes(sampler.clips(), mounts, recording.settings))
    problems += [each.text for each in findings]
    return {
        "format": kind,
        "duration_s": duration_s,
        "sensors": sorted(sensors, key=lambda each: (each["kind"], each["topic"] or "")),
        "unused_topics": unused,
        "wheel_columns": columns,
        "counters": counters,
        "problems": list(dict.fromkeys(problems)),
        "suggestions": [
            {
                "kind": each.kind,
                "topic": each.topic,
                "setting": each.setting,
                "value": each.value,
                "sure": each.is_sure,
            }
            for each in {each.key: each for each in findings}.values()
            if each.setting
        ],
    }


def _all_findings(
    recording: Recording, mounts: dict[str, Mount | None], latest: list[Finding]
) -> list[Finding]:
    """Applies the sure findings and reads the recording again, until none is left.

    That uncovers the mistakes that they hid, and proves each correction: one that has not made its finding
    go away in the end is not sure. A setting's findings all get its last value.
    """
    applied: list[Finding] = []
    for _ in range(MAX_ROUNDS):
        if not (sure := [each for each in latest if each.setting and each.is_sure]):
            break
        applied += sure
        values = corrected_values(recording.settings, mounts, [(*each.key, each.value) for each in applied])
        mounts = mounts | {each.topic: each.value for each in sure if each.topic and each.setting == "mount"}
        corrected = replace(recording, settings=VehicleSettings.model_validate(values))
        with _collected_warnings():  # The first reading has given them.
            _streams(corrected, sampler := Sampler(corrected.settings))
        latest = find_mistakes(sampler.clips(), mounts, corrected.settings)
    last, left = {each.key: each.value for each in applied}, {each.key for each in latest}
    proven = [each._replace(value=last[each.key]) for each in applied if each.key not in left]
    return proven + [each._replace(is_sure=False) for each in latest]


def _undescribed_wheels(recording: Recording) -> list[str]:
    files = sensor_files(recording.path) if is_csv_folder(recording.path) else {}
    has_odometry = "odometry.csv" in files and recording.settings.odometry.enabled
    if recording.settings.wheels or has_odometry or "wheels.csv" not in files:
        return []
    if not (columns := wheel_columns(files["wheels.csv"])):
        raise InputError(f"{files['wheels.csv']}: has only the column t; add one for each wheel")
    return columns


def _streams(recording: Recording, sampler: Sampler) -> dict[tuple[str, str], Stream]:
    streams: dict[tuple[str, str], Stream] = {}
    for each in watch_scanners(recording, recording.counters):
        if isinstance(each, measurements.Mistimed):  # The reader has counted it.
            continue
        key = section_of(each), getattr(each, "sensor", "")
        if key not in streams:
            streams[key] = Stream(each)
        streams[key].add(each)
        sampler.add(each)
    if not streams:
        raise InputError(f"{recording.path}: holds no measurement to use; check it and the vehicle file")
    return streams


def _sensor(
    kind: str, name: str, stream: Stream, start: float, sources: list[Source], settings: VehicleSettings
) -> Report:
    source = next((each for each in sources if each.section == kind and name in ("", each.topic)), None)
    if source:
        mount = source.mount
    elif kind == "laser" and (stated := settings.laser(name).mount):
        mount = rounded_mount(stated.model_dump())
    elif isinstance(stream.first, measurements.Scan):
        (x, y), beams = stream.first.geometry.origin, stream.first.geometry.directions
        ahead = beams[len(beams) // 2] if len(beams) else (1, 0)  # A CARMEN log's fan is centred.
        mount = rounded_mount({"x": x, "y": y, "yaw": round(math.atan2(ahead[1], ahead[0]), 2)})
    else:
        given = getattr(settings, kind).mount
        mount = rounded_mount(given.model_dump()) if given else None
    topic = source.topic if source else name or None
    return {"kind": kind, "topic": topic, "mount": mount} | stream.timing(start)


def _timing_problems(sensor: Report, duration_s: float) -> Iterator[str]:
    if sensor["kind"] in _SPORADIC:
        return
    if sensor["gaps"]:
        longest = f"{sensor['longest_gap_s']:.1f} s from {sensor['longest_gap_at_s']:.1f} s"
        yield (
            f"has {sensor['gaps']:,} gaps, the longest {longest}"
            if sensor["gaps"] > 1
            else f"is silent for {longest}"
        )
    if max(sensor["from_s"], duration_s - sensor["to_s"]) > MAX_ABSENCE_S:
        yield f"runs only from {sensor['from_s']:.1f} to {sensor['to_s']:.1f} s; check driver and clock"


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """Collects the readers' warnings for the report.

    If reading fails they are logged, as they may say why.
    """
    records: list[logging.LogRecord] = []
    messages: list[str] = []

    class Collector(logging.Handler):
        """This handler keeps log records in place of printing them."""

        def emit(self, record: logging.LogRecord) -> None:
            records.append(record)
            messages.append(record.getMessage())

    readers, collector = logging.getLogger("edge.inputs"), Collector(logging.WARNING)
    readers.addHandler(collector)
    readers.propagate = False
    try:
        yield messages
    except InputError:
        for record in records:
            logging.getLogger().handle(record)
        raise
    finally:
        readers.removeHandler(collector)
        readers.propagate = True
