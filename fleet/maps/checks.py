"""Defines the check, in which a vehicle says whether it found a mapped cell in its place.

Checks travel as rows of a map delta with no occupied and no free pass. A server that does not know checks
takes such a row for no observation, and drops it. The row's `count` is the cell's persistence on the
vehicle's map, in percent, and the x of its `facing` is 1 for in place and -1 for displaced.
"""

import numpy as np

from fleet.arrays import Records
from fleet.maps.cells import CELL
from fleet.maps.delta import MapDelta

# Checks keep a persistence within these limits, so that some days of them can always turn a judgement round.
# A cell at the lowest is one that the fleet has learnt to be stock.
LOWEST, HIGHEST = 0.2, 0.98
ROUNDING = 1e-3  # A weight is stored as float32, so it is compared with this margin.

CHECK = np.dtype([("ix", "<i4"), ("iy", "<i4"), ("in_place", "?"), ("persistence", "<f4")])


def with_checks(delta: MapDelta | None, checks: Records) -> MapDelta:
    """Returns a delta that holds the rows of `delta`, and after them the CHECK records."""
    cells, no_passes = np.zeros(len(checks), CELL), np.zeros(len(checks), np.uint8)
    cells["ix"], cells["iy"], cells["weight"] = checks["ix"], checks["iy"], 1.0
    cells["count"] = np.clip(np.rint(100 * checks["persistence"]), 1, 99)
    cells["facing"][:, 0] = np.where(checks["in_place"], 1, -1)
    rows = MapDelta(cells, no_passes, no_passes)
    if delta is None:
        return rows
    return MapDelta(
        np.concatenate([delta.cells, cells]),
        np.concatenate([delta.occupied_passes, no_passes]),
        np.concatenate([delta.free_passes, no_passes]),
        np.concatenate([delta.seconds, rows.seconds]),
    )


def checks_in(delta: MapDelta) -> Records:
    """Returns the CHECK records of a delta. A row that is not exactly in the form of a check is none."""
    cells = delta.cells[(delta.occupied_passes == 0) & (delta.free_passes == 0)]
    cells = cells[(cells["count"] >= 1) & (cells["count"] <= 99) & (np.abs(cells["facing"][:, 0]) == 1)]
    checks = np.zeros(len(cells), CHECK)
    checks["ix"], checks["iy"] = cells["ix"], cells["iy"]
    checks["in_place"], checks["persistence"] = cells["facing"][:, 0] > 0, cells["count"] / 100
    return checks
