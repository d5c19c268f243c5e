"""TUM trajectory files: `stamp x y z qx qy qz qw` on each line."""

import math
import re
from array import array
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.files import read_text
from fleet.tables import LENGTH, MAX_TITLE_LINES, TIME, iso_stamp

MAX_TUM_BYTES = 500_000_000
MAX_VALUE = 1e100  # Keeps squares finite.
_WANTED = "a TUM trajectory: stamp x y z qx qy qz qw on each line"


def tum_line(stamp: float, x: float, y: float, yaw: float) -> str:
    return f"{stamp:.6f} {x:.6f} {y:.6f} 0 0 0 {math.sin(yaw / 2):.8f} {math.cos(yaw / 2):.8f}\n"


def read_tum(path: Path) -> Floats:
    """Rows of stamp, x, y and yaw, in the file's order, in seconds, metres and radians."""
    values, heading = array("d"), ""
    for number, line in enumerate(read_text(path, _WANTED, MAX_TUM_BYTES).splitlines(), 1):
        row = _numbers(line.partition("#")[0])
        is_title = number <= MAX_TITLE_LINES and sum(map(math.isfinite, row)) < 4 and math.isnan(sum(row))
        if not values and (is_title or not row):
            heading = line.lower() if "qw" in line.lower() or is_title else heading
            continue
        if row and not (len(row) == 8 and sum(map(abs, row)) < MAX_VALUE):
            raise InputError(f"{path}: line {number} is not eight finite numbers; give {_WANTED}")
        values.extend(row)
    if not values:
        raise InputError(f"{path}: holds no poses; give {_WANTED}")
    stamp, x, y, _, qx, qy, qz, qw = np.array(values).reshape(-1, 8).T
    yaw = np.arctan2(2 * (qw * qz + qx * qy), qw**2 + qx**2 - qy**2 - qz**2)
    stamp = stamp * _unit(heading, "t|time|stamp|timestamp", TIME)
    return np.column_stack([stamp, x * _unit(heading, "t?x", LENGTH), y * _unit(heading, "t?y", LENGTH), yaw])


def _numbers(line: str) -> list[float]:
    """NaN for a field that is none. Commas are decimal if the line has its eight fields without them."""
    fields = line.replace(";", " ").replace('"', " ").split()
    if "," in line:
        is_decimal = len(fields) == 8 and not any(each.endswith(",") for each in fields)
        fields = " ".join(fields).replace(",", "." if is_decimal else " ").split()
    try:
        return list(map(float, fields))
    except ValueError:
        return [_number(each, is_stamp=index == 0) for index, each in enumerate(fields)]


def _number(field: str, *, is_stamp: bool) -> float:
    try:
        return float(field)
    except ValueError:
        return iso_stamp(field) if is_stamp else math.nan


def _unit(heading: str, names: str, units: Mapping[str, float]) -> float:
    """What a heading such as `x (mm)` or `x_mm` states, in SI."""
    found = re.search(rf"\b(?:{names})(?:_| ?[(\[])(\w+)", heading)
    return units.get(found[1], 1.0) if found else 1.0
