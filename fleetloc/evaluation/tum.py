"""Reads and writes TUM trajectory files, which have `stamp x y z qx qy qz qw` on each line."""

import math
import re
from array import array
from pathlib import Path

import numpy as np

from fleet.arrays import Floats
from fleet.cut_rows import KEPT_ROWS, RowFormat
from fleet.errors import InputError
from fleet.files import read_text
from fleet.tables import LENGTH, MAX_TITLE_LINES, TIME, iso_stamp

MAX_TUM_BYTES = 500_000_000
MAX_VALUE = 1e100  # Keeps squares finite.
# Rounding can change a quaternion's length by this much. More means Euler angles or a lost digit.
QUATERNION_TOLERANCE = 0.1
# What a header may call each column, once its points and underscores are gone.
_COLUMNS = ("t|time|stamp|timestamp", "[tp]?x", "[tp]?y", "[tp]?z", "qx", "qy", "qz", "qw")
_MIN_KNOWN_NAMES = 3  # A line of eight words with fewer is a title.
_MAX_TITLE_CHARS = 500
# A name, then maybe its unit: x_mm, x (mm) or x [mm].
_CELL = re.compile(rf"(\w[\w.]*?)(?:_({'|'.join(LENGTH | TIME)}))?(?![\w.])(?: ?[(\[]([^)\]]*)[)\]])?")
_WANTED = "a TUM trajectory: stamp x y z qx qy qz qw on each line"


def tum_line(stamp: float, x: float, y: float, yaw: float) -> str:
    return f"{stamp:.6f} {x:.6f} {y:.6f} 0 0 0 {math.sin(yaw / 2):.8f} {math.cos(yaw / 2):.8f}\n"


def read_tum(path: Path) -> Floats:
    """Returns rows of stamp, x, y and yaw, in the file's order, in seconds, metres and radians."""
    values, titles = array("d"), list[str]()
    lines = read_text(path, _WANTED, MAX_TUM_BYTES).splitlines(keepends=True)
    for number, line in enumerate(lines, 1):
        row = _numbers(line.partition("#")[0])
        is_title = number <= MAX_TITLE_LINES and sum(map(math.isfinite, row)) < 4 and math.isnan(sum(row))
        if not values and (is_title or not row):
            titles.append(line.lower())
            continue
        if row and not (len(row) == len(_COLUMNS) and sum(map(abs, row)) < MAX_VALUE):
            raise InputError(f"{path}: line {number} is not eight finite numbers; give {_WANTED}")
        values.extend(row)
    if not values:
        raise InputError(f"{path}: holds no poses; give {_WANTED}")
    if lines[-1] == lines[-1].rstrip() and "#" not in lines[-1]:
        _warn_if_cut(lines[max(len(titles), len(lines) - KEPT_ROWS) :], f"{path}: line {len(lines)}")
    order, factors = _layout(path, titles)
    stamp, x, y, _, qx, qy, qz, qw = (np.array(values).reshape(-1, len(_COLUMNS))[:, order] * factors).T
    lengths = np.sqrt(qx**2 + qy**2 + qz**2 + qw**2)
    if abs(lengths[worst := np.abs(lengths - 1).argmax()] - 1) > QUATERNION_TOLERANCE:
        raise InputError(
            f"{path}: the quaternion at stamp {stamp[worst]:.3f} has length {lengths[worst]:.3g}, not 1; "
            f"give {_WANTED}"
        )
    yaw = np.arctan2(2 * (qw * qz + qx * qy), qw**2 + qx**2 - qy**2 - qz**2)
    return np.column_stack([stamp, x, y, yaw])


def _warn_if_cut(lines: list[str], place: str) -> None:
    row_format = RowFormat()
    rows = [fields for line in lines if (fields := _fields(line.partition("#")[0]))]
    for fields in rows[:-1]:
        row_format.note(fields)
    if rows:
        row_format.warn_if_cut(rows[-1], place)


def _layout(path: Path, titles: list[str]) -> tuple[list[int], list[float]]:
    """Returns the index of each TUM column and its factor to SI, from a header and a row of units if any."""
    order, units = list(range(len(_COLUMNS))), [""] * len(_COLUMNS)
    for title in titles:
        cells = _CELL.findall(title[:_MAX_TITLE_CHARS].rpartition(":")[2])
        names = [name.replace("_", "").replace(".", "") for name, *_ in cells]
        stated = [suffix or bracketed.strip() for _, suffix, bracketed in cells]
        places = [
            next((at for at, name in enumerate(names) if re.fullmatch(column, name)), None)
            for column in _COLUMNS
        ]
        if len(cells) == len(_COLUMNS) and sum(each is not None for each in places) >= _MIN_KNOWN_NAMES:
            order = order if None in places else [each or 0 for each in places]
            units = stated
        elif (words := re.findall(r"\w+", title)) and words[0] in TIME and set(words[1:3]) <= set(LENGTH):
            units[: len(words[:3])] = words[:3]
    factors = [1.0] * len(_COLUMNS)
    for index, known in enumerate((TIME, LENGTH, LENGTH)):
        if (unit := units[order[index]]) and unit not in known:
            raise InputError(f"{path}: a column is in {unit!r}; use one of {', '.join(known)}")
        factors[index] = known.get(unit, 1.0)
    return order, factors


def _fields(line: str) -> list[str]:
    """Splits a line. Commas are decimal marks if the line has its eight fields without splitting at them."""
    fields = line.replace(";", " ").replace('"', " ").split()
    if "," in line:
        is_decimal = len(fields) == len(_COLUMNS) and not any(each.endswith(",") for each in fields)
        fields = " ".join(fields).replace(",", "." if is_decimal else " ").split()
    return fields


def _numbers(line: str) -> list[float]:
    """Parses a line's fields, with NaN for each that is not a number."""
    fields = _fields(line)
    try:
        return list(map(float, fields))
    except ValueError:
        return [_number(each, is_stamp=index == 0) for index, each in enumerate(fields)]


def _number(field: str, *, is_stamp: bool) -> float:
    try:
        return float(field)
    except ValueError:
        return iso_stamp(field) if is_stamp else math.nan
