"""Reads a GNSS receiver's NMEA 0183 log, and makes one fix of all the sentences with the same time of day."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timezone
from functools import reduce
from itertools import groupby, islice
from operator import xor
from pathlib import Path

from edge.inputs.csv_reader.samples import Sample
from edge.inputs.faults import Faults
from fleet.errors import InputError
from fleet.files import stream_text

DAY_S = 86_400.0
MAX_UNDATED = 10_000  # sentences, before the log is taken to have no date
FIRST_YEAR = 1980  # of GPS: two digits mean a year from here on

_WANTED = "an NMEA log with GGA or RMC sentences"
_SENTENCE = re.compile(r"\$((?!P)[A-Z]{2}(GGA|RMC|GLL|GNS|GST|ZDA),[^$*]*)(?:\*([0-9A-Fa-f]{2}))?")
_CUT_LINE = re.compile(r"\$[^$*\r\n]*(?:\*[0-9A-Fa-f]?)?")  # It lacks a whole checksum, and its end.
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-6]\d(?:\.\d*)?)")
_ANGLE = re.compile(r"(\d{1,3})([0-5]\d(?:\.\d*)?)")
_QUALITY_OF_MODE = {"R": 4, "F": 5, "P": 3, "D": 2, "A": 1, "E": 6}  # The best first.
_MEASURED_QUALITIES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 5, 6: 6, 9: 2}  # 7 is typed in and 8 simulated; 9 is SBAS.


@dataclass(slots=True)
class _Sentence:
    """This holds what one NMEA sentence says. A number that it lacks is NaN."""

    kind: str
    of_day_s: float
    midnight: float = math.nan  # Unix time, if it has a date.
    lat: float = math.nan
    lon: float = math.nan
    quality: int = 0
    hdop: float = math.nan
    sigma_m: float = math.nan


def nmea_samples(path: Path, faults: Faults) -> Iterator[Sample]:
    """Yields latitude, longitude, sigma, quality and HDOP.

    Stamps are Unix time. In a log with no date they count from the first midnight.
    """
    early = islice(_sentences(path, faults.muted()), MAX_UNDATED)
    dated = next((each for each in early if not math.isnan(each.midnight)), None)
    stamp, found = dated.midnight + dated.of_day_s if dated else math.nan, False
    for of_day_s, group in groupby(_sentences(path, faults), lambda each: each.of_day_s):
        epoch = {each.kind: each for each in group}
        # The nearest day carries the date over midnight.
        days = 0 if math.isnan(stamp) else round((stamp - of_day_s) / DAY_S)
        dates = (each.midnight for each in epoch.values() if not math.isnan(each.midnight))
        stamp = next(dates, days * DAY_S) + of_day_s
        fix = next((epoch[kind] for kind in ("GGA", "GNS", "RMC", "GLL") if kind in epoch), None)
        if fix and fix.quality:
            found, sigma_m = True, epoch["GST"].sigma_m if "GST" in epoch else math.nan
            yield Sample(stamp, [fix.lat, fix.lon, sigma_m, fix.quality, fix.hdop])
    if not found:
        faults.note("logs_without_fix", "the receiver never had a fix")


def _sentences(path: Path, faults: Faults) -> Iterator[_Sentence]:
    found = checksummed = False
    commas: dict[str, int] = {}  # The fewest that each kind of sentence has had.
    lines = stream_text(path, _WANTED, warn=False)  # Receivers mix in binary messages of their own.
    for number, line in enumerate(lines, 1):
        if _CUT_LINE.fullmatch(line) and (checksummed or "*" in line or _lacks_fields(line, commas)):
            faults.note("bad_messages", f"skipping line {number}, the last, which is cut short")
            continue
        for match in _SENTENCE.finditer(line):
            found, (body, kind, checksum) = True, match.groups()
            checksummed = checksummed or bool(checksum)
            commas[kind] = min(body.count(","), commas.get(kind, len(body)))
            try:
                if checksummed and reduce(xor, body.encode()) != int(checksum or "-1", 16):
                    raise ValueError("the checksum is wrong")
                if sentence := _parse(kind, body.strip().split(",")[1:]):
                    yield sentence
            except (ValueError, IndexError, OverflowError):
                faults.note(
                    "bad_messages", f"skipping line {number}, which is cut short or fails its checksum"
                )
    if not found:
        raise InputError(f"{path}: holds no position sentences; give {_WANTED}")


def _lacks_fields(line: str, commas: dict[str, int]) -> bool:
    """Tells whether a sentence has too few fields, the only sign of a cut in a log without checksums."""
    match = _SENTENCE.match(line)
    return line.count(",") < (commas.get(match[2], 1) if match else 1)


def _parse(kind: str, fields: list[str]) -> _Sentence | None:
    if not (text := fields[4 if kind == "GLL" else 0]):
        return None
    if not (time := _TIME.fullmatch(text)):
        raise ValueError(text)
    sentence = _Sentence(kind, int(time[1]) * 3600 + int(time[2]) * 60 + float(time[3]))
    place = fields[1:5]
    if kind == "GGA":
        sentence.quality = _MEASURED_QUALITIES.get(int(fields[5] or 0), 0)
        sentence.hdop = float(fields[7] or math.nan)
    elif kind == "GNS":
        sentence.quality, sentence.hdop = _quality(fields[5]), float(fields[7] or math.nan)
    elif kind == "GLL" and fields[5] == "A":
        place, sentence.quality = fields[:4], _quality("".join(fields[6:7]) or "A")
    elif kind == "RMC" and fields[1] == "A":  # Without a fix the date may be the factory's.
        place, sentence.quality = fields[2:6], _quality("".join(fields[11:12]) or "A")
        if date := fields[8]:
            year = FIRST_YEAR + (int(date[4:]) - FIRST_YEAR) % 100
            sentence.midnight = datetime(year, int(date[2:4]), int(date[:2]), tzinfo=timezone.utc).timestamp()
    elif kind == "ZDA" and all(fields[1:4]):
        sentence.midnight = datetime(
            int(fields[3]), int(fields[2]), int(fields[1]), tzinfo=timezone.utc
        ).timestamp()
    elif kind == "GST" and fields[5] and fields[6]:
        sentence.sigma_m = max(float(fields[5]), float(fields[6]))
    if sentence.quality:
        lat, north_or_south, lon, east_or_west = place
        sentence.lat = _degrees(lat, north_or_south, "N", "S")
        sentence.lon = _degrees(lon, east_or_west, "E", "W")
    return sentence


def _quality(modes: str) -> int:
    return next((quality for mode, quality in _QUALITY_OF_MODE.items() if mode in modes), 0)


def _degrees(text: str, side: str, positive: str, negative: str) -> float:
    """Converts an angle written as dddmm.mmm to degrees."""
    if not (match := _ANGLE.fullmatch(text)) or side not in (positive, negative):
        raise ValueError(text)
    return (int(match[1]) + float(match[2]) / 60) * (1 if side == positive else -1)
