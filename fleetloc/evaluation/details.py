"""Reads and writes the CSV file of `replay --details`, which holds every estimate in full."""

import re
from array import array
from itertools import islice
from pathlib import Path

import numpy as np

from edge.estimate import Estimate
from fleet.arrays import Floats
from fleet.bounds import rounded_up
from fleet.errors import InputError
from fleet.files import stream_text
from fleet.spreadsheet import inert
from fleet.states import State
from fleet.tables import MAX_TITLE_LINES, read_table
from fleetloc.evaluation.tum import MAX_VALUE

HEADER = (
    "t,x,y,yaw,cov_xx,cov_xy,cov_yy,cov_yawyaw,state,match,epoch,cov_xyaw,cov_yyaw,vx,vy,wz,reason,bound\n"
)
_SCORED = ("t", "x", "y", "yaw", "cov_xx", "cov_xy", "cov_yy")
_DRIVABLE = {each.value for each in State if each.is_drivable}
_WANTED = "a file that replay --details wrote"


def details_line(stamp: float, estimate: Estimate) -> str:
    _, x, y, yaw, (xx, xy, xyaw, yy, yyaw, yawyaw), (vx, vy, wz), state, match, epoch, reason, bound = (
        estimate
    )
    if reason:  # It may quote a topic's name, which a spreadsheet must not run as a formula.
        reason = '"' + inert(reason).replace('"', '""') + '"'
    return (
        f"{stamp:.6f},{x:.6f},{y:.6f},{yaw:.7f},{xx:.9g},{xy:.9g},{yy:.9g},{yawyaw:.9g},{state},{match:.3f},"
        f"{epoch},{xyaw:.9g},{yyaw:.9g},{vx:.4f},{vy:.4f},{wz:.4f},{reason},{rounded_up(bound)}\n"
    )


def is_details(path: Path) -> bool:
    """Tells a details file from a TUM file. A pipe is taken for TUM, since looking at it would use it up."""
    head = "".join(islice(stream_text(path, _WANTED), MAX_TITLE_LINES)) if path.is_file() else ""
    return bool(re.search("cov[ _-]xx", head, re.IGNORECASE))


def read_bounds(path: Path) -> Floats | None:
    """Returns rows of stamp, x, y, yaw, bound, and 1 for a drivable pose. None if the file has no bounds."""
    values = array("d")
    for row in read_table(path, _WANTED, _SCORED, ("state", "bound")):
        if "bound" not in row.table.columns:
            return None
        if not (bound_m := row.number("bound")) >= 0:
            raise InputError(f"{row.place} lacks a bound of 0 or more; give {_WANTED}")
        is_drivable = row.text("state") in _DRIVABLE or "state" not in row.table.columns
        values.extend((*map(row.number, _SCORED[:4]), bound_m, is_drivable))
    return np.array(values).reshape(-1, 6)


def read_details(path: Path) -> Floats:
    """Returns rows of stamp, x, y, yaw, cov_xx, cov_xy and cov_yy."""
    values = array("d")
    for row in read_table(path, _WANTED, _SCORED):
        numbers = [row.number(each) for each in _SCORED]
        if not sum(map(abs, numbers)) < MAX_VALUE:
            raise InputError(
                f"{row.place} lacks a finite number in one of {','.join(_SCORED)}; give {_WANTED}"
            )
        values.extend(numbers)
    if not values:
        raise InputError(f"{path}: holds no poses; give {_WANTED}")
    return np.array(values).reshape(-1, len(_SCORED))
