"""Reads the rows of one sensor's CSV file as numbers."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from edge.inputs.faults import Faults
from edge.inputs.inertial import GRAVITY
from fleet.cut_rows import RowFormat
from fleet.errors import InputError
from fleet.tables import ANGLE, LENGTH, TIME, Row, Units, iso_stamp, plain_text, read_table
from fleet.vehicle.wheels import WheelSettings

MAX_LEADING_BAD_ROWS = 1000  # A file with no good row this far in is not what its name says.
MAX_CELL = 1e20  # Leaves room for a 64-bit counter, and for a stamp in nanoseconds.
_SPEED = {f"{unit}/s": size for unit, size in LENGTH.items()} | {"mps": 1.0, "km/h": 1 / 3.6}
_RATE = {f"{unit}/s": size for unit, size in ANGLE.items()} | {"dps": ANGLE["deg"]}
_ACCEL = dict.fromkeys(("m/s2", "m/s^2", "m/s²", "m/s/s"), 1.0) | {"g": GRAVITY}
_DEGREES = {unit: size / ANGLE["deg"] for unit, size in ANGLE.items()}
_UNITS = {
    "t": TIME,
    **dict.fromkeys(("x", "y", "alt", "range", "sigma", "sigma_xy"), LENGTH),
    **dict.fromkeys(("roll", "pitch", "yaw", "bearing", "steer", "sigma_yaw"), ANGLE),
    **dict.fromkeys(("lat", "lon"), _DEGREES),
    **dict.fromkeys(("vx", "vy"), _SPEED),
    **dict.fromkeys(("wz", "gx", "gy", "gz"), _RATE),
    **dict.fromkeys(("ax", "ay", "az"), _ACCEL),
}

log = logging.getLogger(__name__)


class Sample(NamedTuple):
    """A sample is one row of a sensor's file, in SI units."""

    stamp: float  # NaN if it cannot be read.
    values: list[float]  # NaN where nothing was measured.
    label: str = ""
    doubt_s: float | None = None  # If the stamp is bad: how far it lies from the row's time.


class SensorFile:
    """This is one sensor's CSV file, whose header has been read."""

    def __init__(self, path: Path, header: str, columns: Sequence[str], units: Units | None = None) -> None:
        """Opens a file, which needs only the column `t`.

        `header` tells the user in errors what to give. `units` add to the usual ones.
        """
        self.path, self._header = path, header
        what = f"a CSV file with the header {header}"
        self._table = read_table(path, what, ["t"], columns, {**_UNITS, **(units or {})}, limit_bytes=None)
        unknown = [each for each in self._table.headings if each and each not in ("t", *columns)]
        lacking = [each for each in columns if not self.has(each)]
        # Most columns are optional, so a misnamed one would pass for a sensor that measures less.
        self._column_warning = (
            f"{path}: not using the column {', '.join(unknown)[:100]!r}; "
            f"if it holds one of {', '.join(lacking)}, name it so"
            if unknown and lacking
            else ""
        )

    def has(self, *columns: str) -> bool:
        return all(each in self._table.columns for each in columns)

    def require(self, *columns: str) -> None:
        if missing := [each for each in columns if not self.has(each)]:
            raise InputError(f"{self.path}: has no column {', '.join(missing)}; give {self._header}")

    def samples(self, columns: Sequence[str], faults: Faults) -> Iterator[Sample]:
        """Yields the rows. It skips damaged ones, but refuses a file that has no others."""
        table, labelled = self._table, self.has("id")
        if self._column_warning:
            log.warning("%s", self._column_warning)
            self._column_warning = ""
        places = [(table.columns.get(each, -1), table.factors.get(each, 1.0)) for each in ("t", *columns)]
        last = [math.nan] * len(places)
        good, complaint = False, ""
        for number, row in enumerate(_whole_rows(table.rows(), faults)):
            try:
                values = _plain(row, places) or _careful(row, columns, last, faults)
            except InputError as error:
                complaint = complaint or str(error)
                if not good and number >= MAX_LEADING_BAD_ROWS:
                    break
                faults.note("bad_messages", f"skipping {str(error).removeprefix(f'{self.path}: ')}")
                continue
            good, last = good or not math.isnan(values[0]), values
            if good:
                yield Sample(values[0], values[1:], row.text("id") if labelled else "")
            else:
                complaint = (
                    complaint or f"{row.place}: t is {row.text('t')[:40]!r}; give seconds or an ISO date"
                )
                faults.note("bad_stamps", f"skipping line {row.line}, which has no time")
        if complaint and not good:
            raise InputError(complaint)


def wheel_units(settings: WheelSettings) -> Units:
    """Returns the factors that convert a heading such as `left (mm)` to the vehicle file's unit, if that is
    SI.
    """
    by_unit = {"metres": LENGTH, "radians": ANGLE}
    if settings.readings == "rate":
        by_unit = {"metres": _SPEED, "radians": _RATE | {"rpm": math.tau / 60}}
    known = by_unit.get(settings.unit)
    return {wheel_column(name): known for name in settings.names} if known else {}


def wheel_column(name: str) -> str:
    """Spells a wheel's name from the vehicle file as a table's headings are spelled."""
    return plain_text(name).lower()


def _whole_rows(rows: Iterable[Row], faults: Faults) -> Iterator[Row]:
    """Yields the rows, without a last one that a power loss cut short."""
    row_format = RowFormat()
    for row in rows:
        if not row.has_line_end and row_format.looks_cut(row.cells):
            faults.note("bad_messages", f"skipping line {row.line}, the last, which is cut short")
            return
        row_format.note(row.cells)
        yield row


def _plain(row: Row, places: list[tuple[int, float]]) -> list[float] | None:
    """Parses a whole row of ordinary numbers quickly.

    Returns None for any other, which `_careful` then parses.
    """
    cells = row.cells
    if row.table.thousands_mark == ".":  # float() would take it for a decimal point.
        return None
    try:
        values = [float(cells[index]) * factor if index >= 0 else None for index, factor in places]
    except (ValueError, IndexError):
        return None
    if len(cells) != row.table.width or not sum(map(abs, filter(None, values))) < MAX_CELL:
        return None
    return [math.nan if each is None else each for each in values]


def _careful(row: Row, columns: Sequence[str], last: list[float], faults: Faults) -> list[float]:
    if row.is_too_wide:
        raise InputError(f"{row.place} has more cells than the header; write decimals with a point")
    values = [_stamp(row)]
    for index, column in enumerate(columns, 1):
        value = row.number(column)
        if column.startswith("sigma"):
            value = faults.sigma(value) if math.isnan(value) and row.text(column) else value
        elif abs(value) >= MAX_CELL or (
            math.isnan(value) and row.text(column) and not math.isnan(last[index])
        ):
            # Some loggers write NaN for what they do not measure, so only the first is a fault.
            last[index] = math.nan
            raise InputError(f"{row.place}: {column} is {value}; give a finite number")
        values.append(value)
    return values


def _stamp(row: Row) -> float:
    try:
        return row.number("t")
    except InputError:
        return iso_stamp(row.text("t"))
