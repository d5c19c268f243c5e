"""CSV files as people and spreadsheets save them."""

import codecs
import csv
import io
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from itertools import islice
from pathlib import Path

from fleet.errors import InputError
from fleet.files import read_text

MAX_TITLE_LINES = 30
MAX_TABLE_BYTES = 500_000_000

# What one of each unit is in SI, by the kind of column.
LENGTH = {"m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
ANGLE = dict.fromkeys(("rad", "radians"), 1.0) | dict.fromkeys(("deg", "degrees", "°"), math.pi / 180)
TIME = dict.fromkeys(("s", "sec", "seconds", "utc"), 1.0) | {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}

_MAX_LINE_CHARS = 1 << 20
_DELIMITERS = ",;\t|"
_HEADING = re.compile(r"(.*?)\s*[(\[]\s*(.*?)\s*[)\]]")  # such as "x (mm)"
_MAX_HEADING = 100
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,200 or 1.200: a decimal, or over a thousand
_SAMPLED_ROWS = 200  # Enough to show which decimal mark a file uses.


@dataclass(frozen=True)
class Table:
    path: Path
    columns: Mapping[str, int]  # The wanted columns that the file has.
    factors: Mapping[str, float]
    delimiter: str
    _lines: Callable[[], Iterable[str]]
    _header_line: int
    headings: list[str]
    thousands_mark: str  # The one of point and comma that this file does not use for decimals, if known.

    @property
    def width(self) -> int:
        return len(self.headings)

    def __iter__(self) -> Iterator["Row"]:
        """Leaves out blank rows and comments."""
        for row in self.rows():
            if row.is_too_wide:
                raise InputError(
                    f"{row.place} has more cells than the header; "
                    f"write decimals with a point, and quote text that holds {self.delimiter!r}"
                )
            yield row

    def rows(self) -> Iterator["Row"]:
        """Also those that are too wide, for a reader that skips damaged rows."""
        for line, cells in _records(self.path, self._lines(), self.delimiter):
            if line <= self._header_line or not any(cells):
                continue
            if cells[0].startswith(("#", "```")) and not any(map(_is_number, cells[1:])):
                continue
            yield Row(self, line, cells)


@dataclass(slots=True)
class Row:
    table: Table
    line: int
    cells: list[str]

    @property
    def place(self) -> str:
        return f"{self.table.path}: line {self.line}"

    @property
    def is_too_wide(self) -> bool:
        return any(self.cells[self.table.width :])

    def text(self, column: str) -> str:
        """Empty if the cell is, or the file lacks the column."""
        index = self.table.columns.get(column, len(self.cells))
        return self.cells[index] if index < len(self.cells) else ""

    def number(self, column: str) -> float:
        """In SI units; NaN for an empty cell."""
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
    units: Mapping[str, Mapping[str, float]] | None = None,
    limit_bytes: int | None = MAX_TABLE_BYTES,
) -> Table:
    """The table under the first line that names every required column. Names are in lower case.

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
        for line, cells in islice(records, MAX_TITLE_LINES):
            headings = [_heading(cell, units) for cell in cells]
            names = [name for name, _ in headings]
            if not set(required) <= set(names):
                continue
            below = [each for each in islice(records, _SAMPLED_ROWS) if any(each[1])]
            last_line = line
            if below and (stated := _with_units_row(headings, below[0][1], units)):
                headings, last_line = stated, below[0][0]
            columns, factors = {}, {}
            for index, (name, unit) in enumerate(headings):
                if name in columns:
                    raise InputError(f"{path}: line {line} has two columns named {name}; remove one")
                if name in wanted:
                    columns[name], factors[name] = index, _factor(path, name, unit, units)
            numeric = [index for name, index in columns.items() if name != "id"]
            mark = _thousands_mark(
                (row[at] for _, row in below for at in numeric if at < len(row)), delimiter
            )
            return Table(path, columns, factors, delimiter, lines, last_line, names, mark)
    raise InputError(f"{path}: no header line has the columns {','.join(required)}; give {what}")


def stream_text(path: Path, what: str) -> Iterator[str]:
    """Lines, decoded as `read_text` would, less the zeros that a power loss leaves."""
    try:
        with path.open("rb") as file:
            head = file.peek(4)[:4]
            wide = "utf-32" if head in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE) else "utf-16"
            marked = wide == "utf-32" or head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            with io.TextIOWrapper(file, wide if marked else "utf-8-sig", "as_cp1252", newline="") as text:
                while line := text.readline(_MAX_LINE_CHARS):
                    yield line.replace("\0", "")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give {what}") from None


def iso_stamp(text: str) -> float:
    """The Unix time of an ISO date, which is in UTC unless it has a zone. NaN for any other text."""
    try:
        date = datetime.fromisoformat(text)
    except ValueError:
        return math.nan
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("as_cp1252", _as_cp1252)


def _records(
    path: Path, lines: Iterable[str], delimiter: str, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip().strip("\ufeff\u200b\x1a") for cell in cells]
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}: line {reader.line_num}: {error}; check its quotes") from None


def _heading(cell: str, units: Mapping[str, Mapping[str, float]]) -> tuple[str, str]:
    heading = cell[:_MAX_HEADING].lstrip("# ").lower()
    if match := _HEADING.fullmatch(heading):
        return match[1], match[2]
    name, _, unit = heading.replace(" ", "_").rpartition("_")
    return (name, unit) if unit in units.get(name, ()) else (heading, "")


def _with_units_row(
    headings: list[tuple[str, str]], cells: list[str], units: Mapping[str, Mapping[str, float]]
) -> list[tuple[str, str]] | None:
    """The headings with the units in `cells`, or None if that is not a row of units."""
    stated = [cell.strip("#()[]- ").lower() for cell in cells] + [""] * len(headings)
    merged = [(name, unit or own) for (name, own), unit in zip(headings, stated, strict=False)]
    known = any(unit in units.get(name, ()) for (name, _), unit in zip(headings, stated, strict=False))
    return merged if (known or not any(stated)) and not any(map(_is_number, cells)) else None


def _thousands_mark(cells: Iterable[str], delimiter: str) -> str:
    """Judged by the numbers that can be read in only one way."""
    marks = {
        found[1] for cell in cells if (found := _DECIMAL.fullmatch(cell)) and not _GROUPED.fullmatch(cell)
    }
    if not marks:
        return "," if delimiter == "," else ""
    return "".join({".", ","} - marks)


def _factor(path: Path, name: str, unit: str, units: Mapping[str, Mapping[str, float]]) -> float:
    if not unit or name not in units:
        return 1.0
    if unit not in units[name]:
        raise InputError(f"{path}: column {name} is in {unit!r}; use one of {', '.join(units[name])}")
    return units[name][unit]


def _number(text: str) -> float:
    """Takes a decimal comma, but no separator of thousands, which would be ambiguous."""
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
