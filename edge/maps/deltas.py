"""What the dynamic map knows and the static map does not, as a delta for the server."""

import numpy as np

from edge.maps import learning as ln
from edge.maps import surfels as sf
from edge.maps.dynamic_map import DynamicMap
from fleet.arrays import Bools, Floats, Floats32, Ints
from fleet.maps.cells import CELL, CELL_M, cell_keys
from fleet.maps.delta import ABREAST_M, LAYER_M, MAX_DELTA_CELLS, OFF_M, MapDelta

DELTA_EVERY_S = 3.0  # Fewer, fuller deltas cost the pose thread and the link less.
PASS_GAP_S = 5.0  # A cell unseen for this long has been passed.
MAX_PASS_S = 20.0  # A vehicle that stands in front of a cell still reports it.
MIN_SCANS = 3  # A pass with fewer sightings of a cell says nothing of it.
REPEAT_SHARE = 0.2  # The same news is told again once it has aged by this share,
MAX_REPEAT_S = 1800.0  # or by this long.
OFF_THICKNESSES = 2.0  # On a coarse map a surface must be off by this many of its walls' deviations.
_BESIDE = ((0, 0), (0, 1), (0, -1), (1, 0), (-1, 0))


def take_delta(dynamic: DynamicMap, time: float, *, final: bool = False) -> MapDelta | None:
    """Close the passes that are over, or all if `final`. What does not fit one delta waits for the next."""
    if not final and 0 <= time - dynamic.delta_at < DELTA_EVERY_S:
        return None
    dynamic.delta_at = time
    records, passing = dynamic.pool.records, dynamic.passing
    over = (time - records[passing, ln.LAST_SEEN] > PASS_GAP_S) | (
        time - records[passing, ln.PASS_START] > MAX_PASS_S
    )
    closed = passing[over | final]
    occupied, changed = _findings(dynamic, closed)
    told = np.where(occupied, 1, -1)
    fresh = told != records[closed, ln.TOLD]
    told_at, told_since = records[closed, ln.TOLD_AT], records[closed, ln.TOLD_SINCE]
    changed &= (
        fresh | final | (time - told_at >= np.minimum(REPEAT_SHARE * (time - told_since), MAX_REPEAT_S))
    )
    sent = np.flatnonzero(changed)[:MAX_DELTA_CELLS]
    delta = _delta(dynamic, closed[sent], occupied[sent], time) if len(sent) else None
    records[closed[sent], ln.TOLD], records[closed[sent], ln.TOLD_AT] = told[sent], time
    records[closed[sent], ln.TOLD_SINCE] = np.where(fresh[sent], time, told_since[sent])
    dynamic.end_passes(np.concatenate([closed[~changed], closed[sent]]))
    return delta


def _findings(dynamic: DynamicMap, numbers: Ints) -> tuple[Bools, Bools]:
    """Whether each cell was found occupied, and whether what was found differs from what the server has."""
    records = dynamic.pool.records[numbers]
    hits, misses, told = records[:, ln.HITS], records[:, ln.MISSES], records[:, ln.TOLD]
    went = (told > 0) & (
        (records[:, ln.LOG_ODDS] <= 0) | (records[:, ln.OCCUPIED_SINCE] > records[:, ln.TOLD_AT])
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
        asked, surfels = asked[beside >= 0], dynamic.field.surfels[beside[beside >= 0] >> 1]
        mapped[asked] = _is_mapped(dynamic, numbers[asked], surfels)
    asked = np.flatnonzero(free & own_cell & ~went)
    free[asked] = ~_hit_nearby(dynamic, numbers[asked])
    return occupied, (occupied & (~mapped | (told < 0) & own_cell)) | (free & (own_cell | (told > 0)))


def _is_mapped(dynamic: DynamicMap, numbers: Ints, surfels: Floats32) -> Bools:
    """Whether each learned cell is the static surfel beside it, give or take the noise."""
    moments, normal = dynamic.pool.moments[numbers], surfels[:, sf.NX : sf.NY + 1]
    offset = moments[:, sf.MEAN_X : sf.MEAN_Y + 1] - surfels[:, sf.X : sf.Y + 1]
    across = np.abs((offset * normal).sum(axis=1))
    along = np.abs(offset[:, 0] * normal[:, 1] - offset[:, 1] * normal[:, 0])
    limit_m = max(OFF_M, OFF_THICKNESSES * dynamic.field.thickness_m)
    mapped: Bools = (across < LAYER_M) & (along < ABREAST_M + CELL_M / 2)
    # The tail of a wall's noise fills cells of its own. Only the middle of all its points can be off.
    off = np.flatnonzero(mapped & (across > limit_m))
    middle = _middles(dynamic, numbers[off]) - surfels[off, sf.X : sf.Y + 1]
    mapped[off] = np.abs((middle * normal[off]).sum(axis=1)) < limit_m
    return mapped


def _around(dynamic: DynamicMap, numbers: Ints) -> Ints:
    """The numbers of each cell and the eight around it, or -1."""
    places = dynamic.pool.records[numbers, ln.ROW : ln.COLUMN + 1].astype(np.int64)
    grid = dynamic.pool.grid
    around = np.clip(places[:, None] + np.argwhere(np.ones((3, 3))) - 1, 0, np.array(grid.shape) - 1)
    return np.asarray(grid[around[..., 0], around[..., 1]], np.int64)


def _hit_nearby(dynamic: DynamicMap, numbers: Ints) -> Bools:
    """Most beams miss a table leg or the end of a wall, but some hit it."""
    records, others = dynamic.pool.records, _around(dynamic, numbers)
    during_pass = records[others, ln.OCCUPIED_SINCE] > records[numbers, ln.PASS_START, None]
    return np.asarray(((during_pass | (records[others, ln.LOG_ODDS] > 0)) & (others >= 0)).any(axis=1))


def _middles(dynamic: DynamicMap, numbers: Ints) -> Floats:
    """The mean of the points that were seen from the same side in each cell and the eight around it."""
    pool, facing = dynamic.pool, slice(sf.FACING_X, sf.FACING_Y + 1)
    others = _around(dynamic, numbers)
    moments = pool.moments[others].astype(np.float64)
    same_side = (moments[..., facing] * pool.moments[numbers, None, facing]).sum(axis=2) > sf.OPPOSED
    counts = (moments[..., sf.COUNT] * (same_side & (others >= 0)))[..., None]
    return np.asarray((counts * moments[..., sf.MEAN_X : sf.MEAN_Y + 1]).sum(axis=1) / counts.sum(axis=1))


def _delta(dynamic: DynamicMap, numbers: Ints, occupied: Bools, time: float) -> MapDelta:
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
