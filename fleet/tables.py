"""CSV files as people and spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from fleet.errors import InputError
from fleet.files import read_text

MAX_TITLE_LINES = 30
MAX_TABLE_BYTES = 500_000_000

# What one of each unit is in SI, by the kind of column.
LENGTH = {"m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}

_DELIMITERS = ",;\t|"
_HEADING = re.compile(r"(.*?)\s*[(\[]\s*(.*?)\s*[)\]]")  # such as "x (mm)"
_MAX_HEADING = 100


@dataclass(frozen=True)
class Table:
    path: Path
    columns: Mapping[str, int]  # The wanted columns that the file has.
    factors: Mapping[str, float]
    delimiter: str
    _text: str
    _header_line: int
    _width: int

    def __iter__(self) -> Iterator["Row"]:
        """Leaves out blank rows and comments."""
        for line, cells in _records(self.path, self._text, self.delimiter):
            if line <= self._header_line or not any(cells):
                continue
            if cells[0].startswith("#") and not any(map(_is_number, cells[1:])):
                continue
            if any(cells[self._width :]):
                raise InputError(
                    f"{self.path}: line {line} has more cells than the header; "
                    f"write decimals with a point, and quote text that holds {self.delimiter!r}"
                )
            yield Row(self, line, cells)


@dataclass(slots=True)
class Row:
    table: Table
    line: int
    cells: list[str]

    @property
    def place(self) -> str:
        return f"{self.table.path}: line {self.line}"

    def text(self, column: str) -> str:
        """Empty if the cell is, or the file lacks the column."""
        index = self.table.columns.get(column, len(self.cells))
        return self.cells[index] if index < len(self.cells) else ""

    def number(self, column: str) -> float:
        """In SI units; NaN for an empty cell."""
        text = self.text(column)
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
    limit_bytes: int = MAX_TABLE_BYTES,
) -> Table:
    """The table under the first line that names every required column. Names are in lower case.

    A heading may state one of its column's `units`, as in `x (mm)`, `x [mm]` or `x_mm`.
    """
    text, units = read_text(path, what, limit_bytes), units or {}
    wanted = {*required, *optional}
    for delimiter in _DELIMITERS:
        for line, cells in islice(_records(path, text, delimiter, strict=False), MAX_TITLE_LINES):
            headings = [_heading(cell, units) for cell in cells]
            names = [name for name, _ in headings]
            if not set(required) <= set(names):
                continue
            columns, factors = {}, {}
            for index, (name, unit) in enumerate(headings):
                if name in columns:
                    raise InputError(f"{path}: line {line} has two columns named {name}; remove one")
                if name in wanted:
                    columns[name], factors[name] = index, _factor(path, name, unit, units)
            return Table(path, columns, factors, delimiter, text, line, len(cells))
    raise InputError(f"{path}: no header line has the columns {','.join(required)}; give {what}")


def _records(path: Path, text: str, delimiter: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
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
    return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))


def _is_number(text: str) -> bool:
    try:
        _number(text)
    except ValueError:
        return False
    return True
