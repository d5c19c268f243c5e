"""Reads CSV files as people and spreadsheets save them, with any usual delimiter, decimal mark or unit."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import timezone
from functools import partial
from itertools import islice
from pathlib import Path

from fleet import backports
from fleet.cut_rows import RowFormat
from fleet.errors import InputError
from fleet.files import read_text, stream_text

MAX_TITLE_LINES = 30
MAX_TABLE_BYTES = 500_000_000

# These tables give the size of each unit in SI, for each kind of column.
LENGTH = {"m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
ANGLE = dict.fromkeys(("rad", "radians"), 1.0) | dict.fromkeys(("deg", "degrees", "°"), math.pi / 180)
TIME = dict.fromkeys(("s", "sec", "seconds", "utc"), 1.0) | {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}

_DELIMITERS = ",;\t|"
_HEADING = re.compile(r"(.*?)\s*[(\[]\s*(.*?)\s*[)\]]")  # such as "x (mm)"
_MAX_HEADING_CHARS = 100  # Keeps that pattern quick on a line of any length.
_WORD_GAP = re.compile(r"[\s_-]+")
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?")
# 1,200 and 1.200 are ambiguous: each may be a decimal, or over a thousand.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_SAMPLED_ROWS = 200  # Enough to show which decimal mark a file uses.

Units = Mapping[str, Mapping[str, float]]  # This maps a column's name to one of the tables above.
_Record = tuple[int, list[str], bool]  # The fields of a Row.


@dataclass(frozen=True)
class Table:
    """A table is a CSV file whose header has been found. Iterating over it reads its rows."""

    path: Path
    columns: Mapping[str, int]  # The wanted columns that the file has.
    factors: Mapping[str, float]
    delimiter: str
    _lines: Callable[[], Iterable[str]]
    _header_line: int
    headings: list[str]
    # This is the point or the comma, whichever the file does not use for decimals. It is empty if unknown.
    thousands_mark: str

    @property
    def width(self) -> int:
        return len(self.headings)

    def __iter__(self) -> Iterator["Row"]:
        """Yields the rows without blanks and comments, and warns of a last row that looks cut short."""
        row_format = RowFormat()
        for row in self.rows():
            if row.is_too_wide:
                raise InputError(
                    f"{row.place} has more cells than the header; "
                    f"write decimals with a point, and quote text that holds {self.delimiter!r}"
                )
            if not row.has_line_end:
                row_format.warn_if_cut(row.cells, row.place)
            row_format.note(row.cells)
            yield row

    def rows(self) -> Iterator["Row"]:
        """Yields all rows, even those that are too wide, for a reader that skips damaged rows."""
        for line, cells, has_line_end in _records(self.path, self._lines(), self.delimiter):
            if line <= self._header_line or not any(cells):
                continue
            if cells[0].startswith(("#", "```")) and not any(map(_is_number, cells[1:])):
                continue
            yield Row(self, line, cells, has_line_end)


@dataclass(slots=True)
class Row:
    """A row is one line of a table, whose cells are looked up by column name."""

    table: Table
    line: int
    cells: list[str]
    has_line_end: bool  # Only the last row can lack one. It was then saved so, or cut short.

    @property
    def place(self) -> str:
        return f"{self.table.path}: line {self.line}"

    @property
    def is_too_wide(self) -> bool:
        return any(self.cells[self.table.width :])

    def text(self, column: str) -> str:
        """Returns a cell's text, which is empty if the file lacks the column."""
        index = self.table.columns.get(column, len(self.cells))
        return self.cells[index] if index < len(self.cells) else ""

    def number(self, column: str) -> float:
        """Returns a cell's value in SI units, or NaN for an empty cell."""
        text = self.text(column)
        if (grouped := _GROUPED.fullmatch(text)) and grouped[1] == self.table.thousands_mark:
            raise InputError(
                f"{self.place}: {column} is {text!r}, which may be a decimal or over a thousand; "
                "save the file with one decimal mark and no separator of thousands"
            )
        try:
            return _number(text) * self.table.factors[column] if text else math.nan
        except ValueError:
            raise InputError(f"{self.place}: {column} is {text[:40]!r}; give a number, such as 1.5") from None


def read_table(
    path: Path,
    what: str,
    required: Collection[str],
    optional: Collection[str] = (),
    units: Units | None = None,
    limit_bytes: int | None = MAX_TABLE_BYTES,
) -> Table:
    """Opens the table under the first line that names every required column. Names are in lower case.

    A heading may state one of its column's `units`, as in `x (mm)`, `x [mm]` or `x_mm`, and so may
    the row under it.
    With no limit the file may be of any length, and is read anew, line by line, for each iteration.
    """
    lines: Callable[[], Iterable[str]] = partial(stream_text, path, what)
    if limit_bytes is not None:
        lines = partial(io.StringIO, read_text(path, what, limit_bytes), newline="")
    units = units or {}
    wanted = {*required, *optional}
    for delimiter in _DELIMITERS:
        records = _records(path, lines(), delimiter, strict=False)
        for line, cells, _ in islice(records, MAX_TITLE_LINES):
            headings = [_heading(cell, wanted, units) for cell in cells]
            names = [name for name, _ in headings]
            if not set(required) <= set(names):
                continue
            below = [each for each in islice(records, _SAMPLED_ROWS) if any(each[1])]
            last_line = line
            if below and (stated := _with_units_row(headings, below[0][1], units)):
                headings, last_line = stated, below[0][0]
            columns, factors = _columns(f"{path}: line {line}", headings, wanted, units)
            numeric = [index for name, index in columns.items() if name != "id"]
            numbers = (row[at] for _, row, _ in below for at in numeric if at < len(row))
            mark = _thousands_mark(numbers, delimiter)
            return Table(path, columns, factors, delimiter, lines, last_line, names, mark)
    raise InputError(f"{path}: no header line has the columns {','.join(required)}; give {what}")


def iso_stamp(text: str) -> float:
    """Converts an ISO date to Unix time, taking it as UTC unless it has a zone. Other text gives NaN."""
    try:
        date = backports.datetime_from_iso(text)
    except ValueError:
        return math.nan
    return date.replace(tzinfo=date.tzinfo or timezone.utc).timestamp()


def _records(path: Path, lines: Iterable[str], delimiter: str, strict: bool = True) -> Iterator[_Record]:
    last_line = ""

    def noting_the_last() -> Iterator[str]:
        nonlocal last_line
        for line in lines:
            last_line = line if line.isascii() else plain_text(line)
            yield last_line

    reader = csv.reader(noting_the_last(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            trimmed = [cell.strip().strip("\ufeff\u200b\x1a") for cell in cells]
            yield reader.line_num, trimmed, last_line.endswith(("\n", "\r"))
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}: line {reader.line_num}: {error}; check its quotes") from None


def plain_text(text: str) -> str:
    """Normalizes Unicode, so that ids which look the same are the same, whichever system saved them."""
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")


def _heading(cell: str, wanted: Collection[str], units: Units) -> tuple[str, str]:
    """Splits a heading into name and unit. `Sigma XY` is recognized as the wanted column sigma_xy."""
    name, unit = cell[:_MAX_HEADING_CHARS].lstrip("# ").lower(), ""
    if name in wanted:
        return name, unit
    if match := _HEADING.fullmatch(name):
        name, unit = match[1], match[2]
    joined = _WORD_GAP.sub("_", name)
    stem, _, suffix = joined.rpartition("_")
    if not unit and suffix in units.get(stem, ()):
        return stem, suffix
    return joined if joined in wanted and name not in wanted else name, unit


def _with_units_row(
    headings: list[tuple[str, str]], cells: list[str], units: Units
) -> list[tuple[str, str]] | None:
    """Returns the headings with the units in `cells`, or None if that is not a row of units."""
    stated = [cell.strip("#()[]- ").lower() for cell in cells] + [""] * len(headings)
    merged = [(name, unit or own) for (name, own), unit in zip(headings, stated, strict=False)]
    known = any(unit in units.get(name, ()) for (name, _), unit in zip(headings, stated, strict=False))
    return merged if (known or not any(stated)) and not any(map(_is_number, cells)) else None


def _thousands_mark(cells: Iterable[str], delimiter: str) -> str:
    """Works out the file's separator of thousands from the numbers that can be read in only one way."""
    marks = {
        found[1] for cell in cells if (found := _DECIMAL.fullmatch(cell)) and not _GROUPED.fullmatch(cell)
    }
    if not marks:
        return "," if delimiter == "," else ""
    return "".join({".", ","} - marks)


def _columns(
    place: str, headings: list[tuple[str, str]], wanted: Collection[str], units: Units
) -> tuple[dict[str, int], dict[str, float]]:
    """Returns the index of each wanted column, and the factor that converts it to SI."""
    columns, factors = {}, {}
    for index, (name, unit) in enumerate(headings):
        if name in columns:
            raise InputError(f"{place} has two columns named {name}; remove one")
        if name not in wanted:
            continue
        if unit and name in units and unit not in units[name]:
            raise InputError(f"{place}: column {name} is in {unit!r}; use one of {', '.join(units[name])}")
        columns[name], factors[name] = index, units.get(name, {}).get(unit, 1.0)
    return columns, factors


def _number(text: str) -> float:
    """Parses a number, which may have a decimal comma. A separator of thousands would be ambiguous."""
    if "_" in text:
        raise ValueError(text)
    return float(
        text.replace(",", ".").replace("\N{MINUS SIGN}", "-").replace("\N{FULLWIDTH FULL STOP}", ".")
    )


def _is_number(text: str) -> bool:
    try:
        _number(text)
    except ValueError:
        return False
    return True
