"""Builds a delta: the cells in which the dynamic map differs from the static map, for the server.

A pass is one unbroken stretch of time in which the vehicle observes a cell. When a pass ends, its hits and
misses decide whether the cell was occupied or free, and the cell is sent if the server does not know that.
The rest of the delta is filled with checks of the mapped cells (see `checking`).
"""

import math

import numpy as np

from edge.maps import learning as ln
from edge.maps import surfels as sf
from edge.maps.dynamic_map import DynamicMap
from fleet.arrays import Bools, Floats, Floats32, Ints
from fleet.maps.cells import CELL, CELL_M, cell_keys
from fleet.maps.checks import LOWEST, ROUNDING, with_checks
from fleet.maps.delta import ABREAST_M, LAYER_M, MAX_DELTA_CELLS, OFF_M, MapDelta
from fleet.maps.persistence import UNKNOWN

DELTA_EVERY_S = 3.0  # Fewer, fuller deltas cost the pose thread and the link less.
PASS_GAP_S = 5.0  # A pass ends when its cell has not been observed for this long.
MAX_PASS_S = 20.0  # A pass also ends at this age, so that a vehicle that stands still reports too.
MIN_SCANS = 3  # A cell needs this many hits, or misses, in one pass to count as occupied, or free.
REPEAT_SHARE = 0.2  # An unchanged finding is sent again after this share of the time since it was first sent.
MAX_REPEAT_S = 1800.0  # The wait before such a repeat is never longer than this.
# On a coarse map, a surface counts as moved only if it is off by this many times `Field.thickness_m`.
OFF_THICKNESSES = 2.0
_BESIDE = ((0, 0), (0, 1), (0, -1), (1, 0), (-1, 0))


def take_delta(dynamic: DynamicMap, time: float, *, final: bool = False) -> MapDelta | None:
    """Ends the passes that are over, or all if `final`, and returns the changes and checks that they found.

    The result is None if there are none or no delta is due yet. Changes that do not fit into one delta wait
    for the next, and checks for the next pass.
    """
    if not final and 0 <= time - dynamic.delta_at < DELTA_EVERY_S:
        return None
    dynamic.delta_at = time
    checks = dynamic.checker.take(time, math.inf if final else time - PASS_GAP_S, time - MAX_PASS_S)
    changes = _take_changes(dynamic, time, final)
    checks = checks[: MAX_DELTA_CELLS - len(changes or ())]
    dynamic.checker.mark_sent(checks, time)
    return with_checks(changes, checks) if len(checks) else changes


def _take_changes(dynamic: DynamicMap, time: float, final: bool) -> MapDelta | None:
    records, passing = dynamic.pool.records, dynamic.passing
    over = (time - records[passing, ln.LAST_SEEN] > PASS_GAP_S) | (
        time - records[passing, ln.PASS_START] > MAX_PASS_S
    )
    closed = passing[over | final]
    occupied, changed = _findings(dynamic, closed)
    status = np.where(occupied, 1, -1)
    fresh = status != records[closed, ln.SENT]
    sent_at, sent_since = records[closed, ln.SENT_AT], records[closed, ln.SENT_SINCE]
    changed &= (
        fresh | final | (time - sent_at >= np.minimum(REPEAT_SHARE * (time - sent_since), MAX_REPEAT_S))
    )
    sent = np.flatnonzero(changed)[:MAX_DELTA_CELLS]
    delta = _delta(dynamic, closed[sent], occupied[sent], time) if len(sent) else None
    records[closed[sent], ln.SENT], records[closed[sent], ln.SENT_AT] = status[sent], time
    records[closed[sent], ln.SENT_SINCE] = np.where(fresh[sent], time, sent_since[sent])
    dynamic.end_passes(np.concatenate([closed[~changed], closed[sent]]))
    return delta


def _findings(dynamic: DynamicMap, numbers: Ints) -> tuple[Bools, Bools]:
    """Returns two flags for each cell: it was found occupied, and the finding is worth sending.

    A finding is worth sending if it contradicts the static map, or takes back what this vehicle sent earlier.
    """
    records = dynamic.pool.records[numbers]
    hits, misses, status = records[:, ln.HITS], records[:, ln.MISSES], records[:, ln.SENT]
    went = (status > 0) & (  # These cells were sent as occupied, and have been empty at some time since.
        (records[:, ln.LOG_ODDS] <= 0) | (records[:, ln.OCCUPIED_SINCE] > records[:, ln.SENT_AT])
    )
    stays = dynamic.pool.surfels[numbers, sf.WEIGHT] > 0
    occupied = (hits >= MIN_SCANS) & (hits > 4 * misses) & stays & ~went
    free = went | (misses >= MIN_SCANS) & (misses > 4 * hits)
    rows, columns = records[:, ln.ROW : ln.COLUMN + 1].astype(np.int64).T
    entry = dynamic.field.nearest[rows, columns]
    own_cell, mapped = (entry >= 0) & (entry & 1 == 1), np.zeros(len(numbers), np.bool_)
    near = occupied & (entry >= 0)
    for up, right in _BESIDE:  # At a corner the nearest surfel may be of the other face.
        asked = np.flatnonzero(near & ~mapped)
        beside = dynamic.field.nearest[rows[asked] + up, columns[asked] + right]
        asked, static = asked[beside >= 0], beside[beside >= 0] >> 1
        surfels = dynamic.field.surfels[static]
        # The server drops stock that is displaced, so it needs to hear what stands there now. And stock is
        # mapped square by square, since what stands beside a pallet may be an upright.
        weights, is_own = surfels[:, sf.WEIGHT], own_cell[asked] & (entry[asked] >> 1 == static)
        is_stale = dynamic.checker.displaced[static] & (weights < UNKNOWN)
        explains = ~is_stale & (is_own | (weights > LOWEST + ROUNDING))
        mapped[asked] = explains & _is_mapped(dynamic, numbers[asked], surfels)
    asked = np.flatnonzero(free & own_cell & ~went)
    free[asked] = ~_hit_nearby(dynamic, numbers[asked])
    return occupied, (occupied & (~mapped | (status < 0) & own_cell)) | (free & (own_cell | (status > 0)))


def _is_mapped(dynamic: DynamicMap, numbers: Ints, surfels: Floats32) -> Bools:
    """Returns whether each learned cell is, within noise, the same surface as its static surfel."""
    moments, normal = dynamic.pool.moments[numbers], surfels[:, sf.NX : sf.NY + 1]
    offset = moments[:, sf.MEAN_X : sf.MEAN_Y + 1] - surfels[:, sf.X : sf.Y + 1]
    across = np.abs((offset * normal).sum(axis=1))
    along = np.abs(offset[:, 0] * normal[:, 1] - offset[:, 1] * normal[:, 0])
    limit_m = max(OFF_M, OFF_THICKNESSES * dynamic.field.thickness_m)
    mapped: Bools = (across < LAYER_M) & (along < ABREAST_M + CELL_M / 2)
    # Range noise spills points into the cells next to a wall, and those cells look displaced. So a cell
    # counts as moved only if the mean of all the points around it is off too.
    off = np.flatnonzero(mapped & (across > limit_m))
    middle = _middles(dynamic, numbers[off]) - surfels[off, sf.X : sf.Y + 1]
    mapped[off] = np.abs((middle * normal[off]).sum(axis=1)) < limit_m
    return mapped


def _around(dynamic: DynamicMap, numbers: Ints) -> Ints:
    """Returns the pool numbers of each cell and its eight neighbours, with -1 for an unseen cell."""
    places = dynamic.pool.records[numbers, ln.ROW : ln.COLUMN + 1].astype(np.int64)
    grid = dynamic.pool.grid
    around = np.clip(places[:, None] + np.argwhere(np.ones((3, 3))) - 1, 0, np.array(grid.shape) - 1)
    return np.asarray(grid[around[..., 0], around[..., 1]], np.int64)


def _hit_nearby(dynamic: DynamicMap, numbers: Ints) -> Bools:
    """Returns whether each cell, or a neighbour, is occupied or was hit during the cell's pass.

    Such a cell must not be reported as free: most beams miss a table leg or the end of a wall, but some hit
    it.
    """
    records, others = dynamic.pool.records, _around(dynamic, numbers)
    during_pass = records[others, ln.OCCUPIED_SINCE] > records[numbers, ln.PASS_START, None]
    return np.asarray(((during_pass | (records[others, ln.LOG_ODDS] > 0)) & (others >= 0)).any(axis=1))


def _middles(dynamic: DynamicMap, numbers: Ints) -> Floats:
    """Returns the mean of the points in each cell and those neighbours that were seen from its side."""
    pool, facing = dynamic.pool, slice(sf.FACING_X, sf.FACING_Y + 1)
    others = _around(dynamic, numbers)
    moments = pool.moments[others].astype(np.float64)
    same_side = (moments[..., facing] * pool.moments[numbers, None, facing]).sum(axis=2) > sf.OPPOSED
    counts = (moments[..., sf.COUNT] * (same_side & (others >= 0)))[..., None]
    return np.asarray((counts * moments[..., sf.MEAN_X : sf.MEAN_Y + 1]).sum(axis=1) / counts.sum(axis=1))


def _delta(dynamic: DynamicMap, numbers: Ints, occupied: Bools, time: float) -> MapDelta:
    """Packs the given cells into the form that is sent, with the site map's cell indices."""
    records = dynamic.pool.records[numbers]
    places = records[:, [ln.COLUMN, ln.ROW]].astype(np.int64)
    moments = dynamic.pool.moments[numbers] * occupied[:, None]
    cells = np.zeros(len(numbers), CELL)
    cells["ix"], cells["iy"] = (places + dynamic.field.corner).T
    cells["count"] = moments[:, sf.COUNT]
    cells["mean"] = np.clip(moments[:, sf.MEAN_X : sf.MEAN_Y + 1] - places * CELL_M, 0, CELL_M)
    cells["cov"] = moments[:, sf.COV_XX : sf.COV_YY + 1]
    cells["facing"] = moments[:, sf.FACING_X : sf.FACING_Y + 1]
    cells["weight"] = 1.0
    last, first = records[:, ln.LAST_SEEN], records[:, [ln.PASS_START, ln.OCCUPIED_SINCE]].max(axis=1)
    seconds = np.clip(np.column_stack([np.rint(time - last), last - first]), 0, 255).astype(np.uint8)
    order = np.argsort(cell_keys(cells["ix"], cells["iy"]))
    passes = occupied[order].astype(np.uint8)
    return MapDelta(cells[order], passes, 1 - passes, seconds[order])
