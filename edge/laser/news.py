"""What the dynamic map knows and the static map does not, as a delta for the server."""

import numpy as np

from edge.laser import learning as ln
from edge.laser import surfels as sf
from edge.laser.dynamic_map import DynamicMap
from fleet.arrays import Bools, Ints
from fleet.maps.cells import CELL, CELL_M, cell_keys
from fleet.maps.delta import MAX_DELTA_CELLS, MapDelta

PASS_GAP_S = 5.0  # A cell unseen for this long has been passed.
MAX_PASS_S = 20.0  # A vehicle that stands in front of a cell still reports it.
MIN_SCANS = 3  # A pass with fewer sightings of a cell says nothing of it.
MAPPED_M = 0.08  # A surface this near a mapped one is that one.


def take_news(dynamic: DynamicMap, time: float) -> MapDelta | None:
    """Close the passes that are over. What does not fit one delta waits for the next."""
    records = dynamic.pool.records[: dynamic.size]
    hits, misses = records[:, ln.HITS], records[:, ln.MISSES]
    over = (time - records[:, ln.LAST_SEEN] > PASS_GAP_S) | (time - records[:, ln.PASS_START] > MAX_PASS_S)
    closed = np.flatnonzero(over & (hits + misses > 0))
    hits, misses, told = hits[closed], misses[closed], records[closed, ln.TOLD]
    occupied = (hits >= MIN_SCANS) & (hits > 4 * misses) & (dynamic.pool.surfels[closed, sf.WEIGHT] > 0)
    free = (misses >= MIN_SCANS) & (misses > 4 * hits)
    own_cell, mapped = _on_static_map(dynamic, closed)
    news = (occupied & (~mapped | (told < 0) & own_cell)) | (free & (own_cell | (told > 0)))
    sent = np.flatnonzero(news)[:MAX_DELTA_CELLS]
    done = ~news
    done[sent] = True
    records[closed[done], ln.HITS] = records[closed[done], ln.MISSES] = 0
    records[closed[sent], ln.TOLD] = np.where(occupied[sent], 1, -1)
    return _delta(dynamic, closed[sent], occupied[sent]) if len(sent) else None


def _on_static_map(dynamic: DynamicMap, numbers: Ints) -> tuple[Bools, Bools]:
    """Whether the static map has each cell itself, and whether it has a surface where the cell's mean is."""
    field = dynamic.field
    rows, columns = dynamic.pool.records[numbers, ln.ROW : ln.COLUMN + 1].astype(np.int64).T
    entry = field.nearest[rows, columns]
    near = entry >= 0
    surfels = field.surfels[entry[near] >> 1]
    offset = dynamic.pool.moments[numbers[near], sf.MEAN_X : sf.MEAN_Y + 1] - surfels[:, sf.X : sf.Y + 1]
    across = np.abs((offset * surfels[:, sf.NX : sf.NY + 1]).sum(axis=1))
    mapped = near.copy()
    mapped[near] = (across < MAPPED_M) & (np.hypot(*offset.T) < MAPPED_M + CELL_M / 2)
    return near & (entry & 1 == 1), mapped


def _delta(dynamic: DynamicMap, numbers: Ints, occupied: Bools) -> MapDelta:
    places = dynamic.pool.records[numbers][:, [ln.COLUMN, ln.ROW]].astype(np.int64)
    moments = dynamic.pool.moments[numbers] * occupied[:, None]
    cells = np.zeros(len(numbers), CELL)
    cells["ix"], cells["iy"] = (places + dynamic.field.corner).T
    cells["count"] = moments[:, sf.COUNT]
    cells["mean"] = np.clip(moments[:, sf.MEAN_X : sf.MEAN_Y + 1] - places * CELL_M, 0, CELL_M)
    cells["cov"] = moments[:, sf.COV_XX : sf.COV_YY + 1]
    cells["facing"] = moments[:, sf.FACING_X : sf.FACING_Y + 1]
    cells["weight"] = 1.0
    order = np.argsort(cell_keys(cells["ix"], cells["iy"]))
    return MapDelta(cells[order], occupied[order].astype(np.uint8), (~occupied[order]).astype(np.uint8))
