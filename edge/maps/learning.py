"""Updates the dynamic map from one scan (Millqvist and Vinkas, 2.3 and 3.3).

A beam that ends in a cell is a hit: it raises the cell's log-odds of being occupied and joins its mean and
covariance. A beam that passes through the cell's surface is a miss, and lowers the log-odds.
"""

import math
from typing import NamedTuple

import numpy as np

from edge import measurements as pt
from edge.maps import rays
from edge.maps import surfels as sf
from fleet.arrays import Floats, Floats32, Ints32
from fleet.kernel import kernel, leaf
from fleet.maps.cells import CELL_M

# These are the columns of a cell's record. Times are on the filter's clock. HITS and MISSES count the scans
# of the current pass (see `deltas`). SENT is what was last sent to the server about the cell: 1 for occupied,
# -1 for free and 0 for nothing. That was first sent at SENT_SINCE, and most recently at SENT_AT.
ROW, COLUMN, LOG_ODDS, OCCUPIED_SINCE, LAST_SEEN, PASS_START, HITS, MISSES = range(8)
SENT, SENT_SINCE, SENT_AT = range(8, 11)
RECORD = 11

HIT_LOG_ODDS, MISS_LOG_ODDS = 0.85, -0.85
LOG_ODDS_LIMIT = 6.0  # The log-odds are clamped here, so that even an old cell clears within seconds.
OCCUPIED_LOG_ODDS = 2.5  # A cell is used for matching only above these log-odds.
SETTLE_S = 1.5  # It must also have been occupied for this long, which leaves out people who walk.
RECENT_POINTS = 200.0  # The moments forget what lies further back than about this many points.
MAX_RANGE_M = 20.0  # Points further out are not learned, since a small heading error smears them.
TRACED_BEAMS = 360  # At most this many beams of a scan are traced for misses, which bounds the cost.


class Pool(NamedTuple):
    """The dynamic map's arrays. `moments`, `surfels` and `records` have one row for each cell."""

    grid: Ints32  # Indexed by [row, column]. An entry is the cell's number, or -1 if it was never seen.
    moments: Floats32
    surfels: Floats32  # A surfel's weight is 0 until its cell has stayed occupied for SETTLE_S.
    records: Floats
    passing: Ints32  # The first entry counts the cells that are in a pass, and their numbers follow.


@leaf
def _claim(pool: Pool, size: int, row: int, column: int) -> int:
    """Gives the next free row of the pool to a grid cell, and returns the new number of cells."""
    pool.grid[row, column] = size
    for j in range(RECORD):
        pool.records[size, j] = 0.0
    pool.records[size, ROW], pool.records[size, COLUMN] = row, column
    pool.records[size, LAST_SEEN] = -math.inf
    pool.moments[size, sf.COUNT] = pool.surfels[size, sf.WEIGHT] = 0.0
    return size + 1


@leaf
def _observe(pool: Pool, k: int, time: float, hit: bool) -> None:
    """Counts one hit or miss for cell `k`, and starts a pass if none is under way."""
    record = pool.records[k]
    if record[HITS] + record[MISSES] == 0:
        pool.passing[0] += 1
        pool.passing[pool.passing[0]] = k
        record[PASS_START] = time
    if hit and record[LOG_ODDS] <= 0:
        record[OCCUPIED_SINCE] = time
    record[HITS if hit else MISSES] += 1
    change = HIT_LOG_ODDS if hit else MISS_LOG_ODDS
    record[LOG_ODDS] = min(max(record[LOG_ODDS] + change, -LOG_ODDS_LIMIT), LOG_ODDS_LIMIT)
    record[LAST_SEEN] = time


@leaf
def add_point(moments: Floats32, x: float, y: float, facing_x: float, facing_y: float) -> None:
    """Adds a point to a cell's moments by Welford's update.

    Once the count reaches RECENT_POINTS, the update becomes an exponential average.
    """
    if moments[sf.COUNT] == 0:
        for j in range(sf.MOMENTS):
            moments[j] = 0.0
        moments[sf.MEAN_X], moments[sf.MEAN_Y], moments[sf.TRUST] = x, y, 1.0
    moments[sf.COUNT] = min(moments[sf.COUNT] + 1.0, RECENT_POINTS)
    share = 1.0 / moments[sf.COUNT]
    dx, dy = x - moments[sf.MEAN_X], y - moments[sf.MEAN_Y]
    moments[sf.MEAN_X] += share * dx
    moments[sf.MEAN_Y] += share * dy
    moments[sf.COV_XX] = (1 - share) * (moments[sf.COV_XX] + share * dx * dx)
    moments[sf.COV_XY] = (1 - share) * (moments[sf.COV_XY] + share * dx * dy)
    moments[sf.COV_YY] = (1 - share) * (moments[sf.COV_YY] + share * dy * dy)
    moments[sf.FACING_X] += share * (facing_x - moments[sf.FACING_X])
    moments[sf.FACING_Y] += share * (facing_y - moments[sf.FACING_Y])


@leaf
def beam_in_field(
    points: Floats, i: int, pose: tuple[float, float, float], c: float, s: float
) -> tuple[float, float, float, float]:
    """Returns beam `i` in the field's frame: its start (x, y), and the vector from there to its end."""
    ox, oy = points[i, pt.OX], points[i, pt.OY]
    dx, dy = points[i, pt.PX] - ox, points[i, pt.PY] - oy
    return pose[0] + c * ox - s * oy, pose[1] + s * ox + c * oy, c * dx - s * dy, s * dx + c * dy


@kernel
def add_hits(
    pool: Pool, size: int, points: Floats, pose: tuple[float, float, float], time: float, usual: float
) -> int:
    """Adds the scan's points to the cells they lie in, and returns the new number of cells.

    `pose` is in the field's frame, and `usual` is the variance across a plain wall.
    """
    grid, moments, surfels, records, _ = pool
    c, s = math.cos(pose[2]), math.sin(pose[2])
    touched, count = np.empty(len(points), np.int32), 0
    for i in range(len(points)):
        x, y, dx, dy = beam_in_field(points, i, pose, c, s)
        row, column = math.floor((y + dy) / CELL_M), math.floor((x + dx) / CELL_M)
        if points[i, pt.RANGE] > MAX_RANGE_M or not (
            0 <= row < grid.shape[0] and 0 <= column < grid.shape[1]
        ):
            continue
        if grid[row, column] < 0:
            if size == len(records):
                continue
            size = _claim(pool, size, row, column)
        k = grid[row, column]
        if records[k, LAST_SEEN] != time:
            _observe(pool, k, time, True)
            touched[count] = k
            count += 1
        add_point(moments[k], x + dx, y + dy, -dx / points[i, pt.RANGE], -dy / points[i, pt.RANGE])
    members = sf.workspace()
    for k in touched[:count]:
        # A new cell needs its surfel at once, so that misses can clear it. Later the surfel changes slowly,
        # and is refitted only on every eighth hit.
        if moments[k, sf.COUNT] < 8 or surfels[k, sf.WEIGHT] == 0 or records[k, HITS] % 8 == 1:
            sf.fit(grid, moments, int(records[k, COLUMN]), int(records[k, ROW]), usual, members, surfels[k])
        stays = records[k, LOG_ODDS] > OCCUPIED_LOG_ODDS and time - records[k, OCCUPIED_SINCE] >= SETTLE_S
        surfels[k, sf.WEIGHT] = stays
    return size


@kernel
def add_misses(
    pool: Pool,
    size: int,
    nearest: Ints32,
    static: Floats32,
    points: Floats,
    pose: tuple[float, float, float],
    time: float,
) -> int:
    """Lowers the log-odds of the learned or static cells that beams pass through.

    A cell that the same scan has hit is left alone. Returns the new number of cells.
    """
    grid, moments, surfels, records, _ = pool
    c, s = math.cos(pose[2]), math.sin(pose[2])
    cells = np.empty((rays.MAX_CELLS, 2), np.int32)
    stride = len(points) // TRACED_BEAMS + 1
    # The first beam depends on the time, so that each scan traces different beams.
    for i in range(int(time * 97) % stride, len(points), stride):
        x, y, dx, dy = beam_in_field(points, i, pose, c, s)
        reach = min(MAX_RANGE_M / points[i, pt.RANGE], 1.0)
        for j in range(rays.walk((grid.shape[0], grid.shape[1]), x, y, reach * dx, reach * dy, cells)):
            row, column = int(cells[j, 0]), int(cells[j, 1])
            k, entry = grid[row, column], nearest[row, column]
            if k >= 0 and records[k, LAST_SEEN] == time:
                continue
            if k >= 0 and moments[k, sf.COUNT] > 0:
                missed = rays.crosses(surfels, k, x, y, dx, dy)
            else:
                missed = entry >= 0 and entry & 1 == 1 and rays.crosses(static, entry >> 1, x, y, dx, dy)
            if not missed or (k < 0 and size == len(records)):
                continue
            if k < 0:
                k, size = size, _claim(pool, size, row, column)
            _observe(pool, k, time, False)
            if records[k, LOG_ODDS] <= OCCUPIED_LOG_ODDS:
                surfels[k, sf.WEIGHT] = 0.0
            if records[k, LOG_ODDS] <= 0:
                moments[k, sf.COUNT] = 0.0
    return size
