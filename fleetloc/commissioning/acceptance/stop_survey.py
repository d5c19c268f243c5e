"""Reads the surveyed stops, which are a CSV file of `id,x,y` and, optionally, `yaw`."""

import math
from pathlib import Path
from typing import NamedTuple

from fleet.errors import InputError
from fleet.maps.reflector import MAX_COORDINATE_M
from fleet.tables import ANGLE, LENGTH, Row, read_table
from fleet.vehicle.sensor import MAX_ANGLE_RAD

_MAX_BYTES = 2_000_000
_MAX_ID_CHARS = 200
_UNITS = {"x": LENGTH, "y": LENGTH, "yaw": ANGLE, "heading": ANGLE, "theta": ANGLE}
_YAW_COLUMNS = ("yaw", "heading", "theta")


class SurveyedStop(NamedTuple):
    """A surveyed stop is a mark on which the vehicle is placed, as measured in the map's frame."""

    id: str
    x: float
    y: float
    yaw: float | None = None


def read_stops(path: Path) -> list[SurveyedStop]:
    table = read_table(path, "a file of surveyed stops", ("id", "x", "y"), _YAW_COLUMNS, _UNITS, _MAX_BYTES)
    stops: dict[str, SurveyedStop] = {}
    for row in table:
        stop = _stop(row)
        if stops.setdefault(stop.id, stop) != stop:
            raise InputError(f"{row.place}: id {stop.id!r} is used twice; give each stop its own")
    if not stops:
        raise InputError(f"{path}: has a header but no stops; add a row for each")
    return list(stops.values())


def _stop(row: Row) -> SurveyedStop:
    name = row.text("id")
    if not 0 < len(name) <= _MAX_ID_CHARS:
        raise InputError(f"{row.place}: id is {name[:40]!r}; give a name of 1 to {_MAX_ID_CHARS} characters")
    if name.lower().rstrip(":") in ("total", "sum"):
        raise InputError(f"{row.place}: this looks like a row of totals, not a stop; remove it")
    for column in "xy":
        if not abs(row.number(column)) <= MAX_COORDINATE_M:
            raise InputError(f"{row.place}: {column} is {row.text(column)[:40]!r}; give metres, such as 1.5")
    yaw = None
    if angle := next((each for each in _YAW_COLUMNS if row.text(each)), None):
        yaw = row.number(angle)
        if not (math.isfinite(yaw) and abs(yaw) <= MAX_ANGLE_RAD):
            raise InputError(
                f"{row.place}: {angle} is {row.text(angle)[:40]!r}; "
                f"give radians, or name the column '{angle} (deg)'"
            )
    return SurveyedStop(name, row.number("x"), row.number("y"), yaw)
