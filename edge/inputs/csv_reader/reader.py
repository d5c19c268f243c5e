"""Merges the files of a CSV folder into one stream of measurements."""

import heapq
import logging
import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path

from edge.inputs.clock import MIN_STEP_S
from edge.inputs.csv_reader import sources
from edge.inputs.csv_reader.samples import Sample
from edge.inputs.csv_reader.timeline import Timeline
from edge.inputs.faults import Faults
from edge.measurements import Measurement, Mistimed
from fleet.errors import InputError
from fleet.vehicle import Sensor, VehicleSettings

MAX_READINGS = 1000  # One measurement holds at most this many landmark readings.
MAX_REPEATS = 10  # More rows than this at one stamp are no duplicates: the stamps have lost digits.
MAX_SILENCE_S = 600.0  # Longer than a pause in a recording is likely to be.

# For each file its section of the vehicle file. At equal stamps, motion comes before the fixes.
_FILES = {
    "imu.csv": ("imu", sources.imu),
    "odometry.csv": ("odometry", sources.odometry),
    "wheels.csv": ("wheels", sources.wheels),
    "command.csv": ("command", sources.command),
    "gnss.csv": ("gnss", sources.gnss),
    "gnss.nmea": ("gnss", sources.nmea),
    "pose.csv": ("pose", sources.pose),
    "landmarks.csv": ("landmarks", sources.landmarks),
    "range.csv": ("rangefinder", sources.rangefinder),
}
FILE_NAMES = tuple(_FILES)

log = logging.getLogger(__name__)


def is_csv_folder(path: Path) -> bool:
    return path.is_dir() and bool(sensor_files(path)) and not (path / "metadata.yaml").exists()


def sensor_files(folder: Path) -> dict[str, Path]:
    """Returns the folder's sensor files, by their names in lower case."""
    try:
        present = {each.name.lower(): each for each in sorted(folder.iterdir()) if each.is_file()}
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; give a recording that you may read") from None
    return {name: present[name] for name in _FILES if name in present}


def read_csv_folder(folder: Path, settings: VehicleSettings, counters: Counter[str]) -> Iterator[Measurement]:
    opened = []
    for name, path in _chosen(folder, settings).items():
        section, source = _FILES[name]
        faults = Faults(str(path), counters)
        opened.append((source(path, settings, faults), getattr(settings, section), faults))

    @cache
    def offsets_of_the_first() -> Sequence[float]:
        source, _, faults = opened[0]
        muted = faults.muted()
        timeline = Timeline(muted)
        deque(timeline.times(source.samples(muted)), maxlen=0)
        return timeline.offsets_s

    streams = [
        _stream(source, sensor, faults, Timeline(faults, offsets_of_the_first if index else tuple))
        for index, (source, sensor, faults) in enumerate(opened)
    ]
    last = math.nan
    for arrival, measurement in heapq.merge(*streams, key=itemgetter(0)):
        if arrival - last > MAX_SILENCE_S:
            Faults(str(folder), counters, silent=counters["silences"] > 0).note(
                "silences",
                f"no file has a row from {last:.3f} to {arrival:.3f}: check that they share a clock",
            )
        last = arrival
        yield measurement
    if math.isnan(last):
        raise InputError(f"{folder}: holds no measurement to use; check its files and the vehicle file")


def _chosen(folder: Path, settings: VehicleSettings) -> dict[str, Path]:
    """Returns the files to read.

    Of two that report the same thing only one is read, or it would count twice.
    """
    files = {
        name: path
        for name, path in sensor_files(folder).items()
        if (getattr(settings, _FILES[name][0]) or Sensor()).enabled
    }
    motion = ("wheels.csv", "odometry.csv") if settings.wheels else ("odometry.csv", "wheels.csv")
    for used, spare in (motion, ("gnss.csv", "gnss.nmea")):
        if used in files and spare in files:
            del files[spare]
            log.warning("%s: using %s and not %s", folder, used, spare)
    return files


def _stream(
    source: sources.Source, sensor: Sensor, faults: Faults, timeline: Timeline
) -> Iterator[tuple[float, Measurement]]:
    """Yields one file's measurements, with their times of arrival."""
    time, last, repeats = -math.inf, math.nan, 0
    for arrival, rows in _batches(timeline.times(source.samples(faults)), source.grouped):
        time = max(arrival, time + MIN_STEP_S)
        last, repeats = rows[0].stamp, repeats + 1 if rows[0].stamp == last else 0
        if repeats >= MAX_REPEATS:
            faults.note("bad_stamps", f"t stays at {last:.3f}, so save the file with all the digits of t")
        try:
            for measurement in source.convert(time - sensor.delay_s, rows[0].stamp, rows):
                doubt_s, stamp = rows[0].doubt_s, measurement.stamp
                if doubt_s is not None:
                    measurement = Mistimed(measurement.time, stamp, measurement, doubt_s)
                yield arrival, measurement
        except ValueError as error:
            faults.note("bad_messages", f"skipping the row at {rows[0].stamp:.3f}, as {error}")
    if time == -math.inf:
        log.warning("%s: holds no reading, so this sensor is not used", faults.sensor)


def _batches(timed: Iterable[tuple[float, Sample]], grouped: bool) -> Iterator[tuple[float, list[Sample]]]:
    if not grouped:
        yield from ((time, [sample]) for time, sample in timed)
        return
    for (time, _), group in groupby(timed, lambda each: (each[0], each[1].stamp)):
        while rows := [sample for _, sample in islice(group, MAX_READINGS)]:
            yield time, rows
