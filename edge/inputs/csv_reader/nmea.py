"""Reads a GNSS receiver's NMEA 0183 log, and makes one fix of all the sentences with the same time of day."""

import math
import re
from collections.abc import Iterable, Iterator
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
MAX_EPOCH = 1000  # sentences with one time of day, far more than any receiver writes
FIRST_YEAR = 1980  # of GPS: two digits mean a year from here on

_WANTED = "an NMEA log with GGA or RMC sentences"
_SENTENCE = re.compile(r"\$((?!P)[A-Z]{2}(GGA|RMC|GLL|GNS|GST|ZDA|HDT|THS),[^$*]*)(?:\*([0-9A-Fa-f]{2}))?")
_CUT_LINE = re.compile(r"\$[^$*\r\n]*(?:\*[0-9A-Fa-f]?)?")  # It lacks a whole checksum, and its end.
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-6]\d(?:\.\d*)?)")
_ANGLE = re.compile(r"(\d{1,3})([0-5]\d(?:\.\d*)?)")
_PLACING = ("GGA", "GNS", "RMC", "GLL")  # The sentence that says most comes first.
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
    alt_m: float = math.nan  # above the ellipsoid
    heading_deg: float = math.nan  # clockwise from true north


def nmea_samples(path: Path, faults: Faults) -> Iterator[Sample]:
    """Yields latitude, longitude, sigma, quality, HDOP, height and true heading.

    Stamps are Unix time. In a log with no date they count from the first midnight.
    """
    early = islice(_sentences(path, faults.muted()), MAX_UNDATED)
    dated = next((each for each in early if not math.isnan(each.midnight)), None)
    stamp, found = dated.midnight + dated.of_day_s if dated else math.nan, False
    for of_day_s, group in groupby(_sentences(path, faults), lambda each: each.of_day_s):
        epoch = list(islice(group, MAX_EPOCH))
        # The nearest day carries the date over midnight.
        days = 0 if math.isnan(stamp) else round((stamp - of_day_s) / DAY_S)
        stamp = _first((each.midnight for each in epoch), days * DAY_S) + of_day_s
        # After a combined GNS sentence, each constellation may add one that has no position.
        if fixes := [each for kind in _PLACING for each in epoch if each.kind == kind and each.quality]:
            found, fix, sigma_m = True, fixes[0], _first(each.sigma_m for each in epoch)
            heading_deg = _first(each.heading_deg for each in epoch)
            yield Sample(stamp, [fix.lat, fix.lon, sigma_m, fix.quality, fix.hdop, fix.alt_m, heading_deg])
    if not found:
        faults.note("logs_without_fix", "the receiver never had a fix")


def _first(values: Iterable[float], otherwise: float = math.nan) -> float:
    return next((each for each in values if not math.isnan(each)), otherwise)


def _sentences(path: Path, faults: Faults) -> Iterator[_Sentence]:
    found = checksummed = False
    last: _Sentence | None = None  # A heading has no time, and takes that of the sentence before it.
    commas: dict[str, int] = {}  # The fewest that each kind of sentence has had.
    lines = stream_text(path, _WANTED, warn=False)  # Receivers mix in binary messages of their own.
    for number, line in enumerate(lines, 1):
        if _CUT_LINE.fullmatch(line) and (checksummed or "*" in line or _lacks_fields(line, commas)):
            faults.note("bad_messages", f"skipping line {number}, the last, which is cut short")
            continue
        for match in _SENTENCE.finditer(line):
            body, kind, checksum = match.groups()
            is_heading = kind in ("HDT", "THS")
            found = found or not is_heading
            checksummed = checksummed or bool(checksum)
            commas[kind] = min(body.count(","), commas.get(kind, len(body)))
            try:
                if checksummed and reduce(xor, body.encode()) != int(checksum or "-1", 16):
                    raise ValueError("the checksum is wrong")
                fields = body.strip().split(",")[1:]
                if not is_heading:
                    if last := _parse(kind, fields):
                        yield last
                elif last:
                    yield _Sentence(kind, last.of_day_s, heading_deg=_heading_deg(kind, fields))
            except (ValueError, IndexError, OverflowError):
                last = last if is_heading else None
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
        sentence.alt_m = _height_m(fields[8:11:2])
    elif kind == "GNS" and any(place):
        sentence.quality, sentence.hdop = _quality(fields[5]), float(fields[7] or math.nan)
        sentence.alt_m = _height_m(fields[8:10])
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


def _height_m(fields: list[str]) -> float:
    """Adds the height above sea level and, if it is given, that of sea level above the ellipsoid."""
    return sum(float(each or 0) for each in fields) if fields and fields[0] else math.nan


def _heading_deg(kind: str, fields: list[str]) -> float:
    """Returns NaN unless it is measured. Other modes of THS are reckoned, typed in, simulated or void."""
    if not fields[0] or fields[1] != ("T" if kind == "HDT" else "A"):
        return math.nan
    if not 0 <= float(fields[0]) <= 360:
        raise ValueError(fields[0])
    return float(fields[0])


def _quality(modes: str) -> int:
    return next((quality for mode, quality in _QUALITY_OF_MODE.items() if mode in modes), 0)


def _degrees(text: str, side: str, positive: str, negative: str) -> float:
    """Converts an angle written as dddmm.mmm to degrees."""
    if not (match := _ANGLE.fullmatch(text)) or side not in (positive, negative):
        raise ValueError(text)
    return (int(match[1]) + float(match[2]) / 60) * (1 if side == positive else -1)
