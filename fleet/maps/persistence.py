"""Guesses each cell's persistence from the shape of the map around it.

Persistence is the probability that a surface is still in its place on a later day. A cell keeps it as its
`weight`. Nothing is certain to stay, so a weight of 1 marks a cell that has not been judged.
"""

import numpy as np
from scipy import ndimage

from fleet.arrays import Bools, Floats, Floats32, Ints32, Records
from fleet.maps.cells import CELL_M
from fleet.maps.repetition import in_rows
from fleet.maps.segments import ROOM_CELLS, trace_segments

WALL, POST, UNKNOWN, STOCK = 0.98, 0.75, 0.5, 0.25

# Away from stock, a smooth surface is the more likely a wall the longer it is. These are lengths in metres,
# and the persistence at each.
BY_LENGTH = (0.8, 1.6, 4.0), (UNKNOWN, 0.8, WALL)
LONG_WALL_M = 8.0  # A surface of this length is a wall even among stock, unless stock stands behind it.
LOAD_M = 1.3  # No side of a pallet or its load is longer than this.
# Where scanners look under pallets and see all their blocks, this share of such a square holds a surface.
CROWD_M, CROWD_SHARE = 2.5, 0.38
SIDED = 0.1  # A cell whose facing is shorter than this has no side that is behind it.
POST_M = 0.7  # An upright or a column is at most this wide,
CLEARANCE_M = 0.4  # and one that can be told by its shape has this much room around it.


def with_persistence(cells: Records) -> Records:
    """Returns a copy of a map's cells, in which those that have not been judged have the first guess."""
    judged, unjudged = cells.copy(), cells["weight"] >= 1
    if unjudged.any():
        judged["weight"][unjudged] = guess_persistence(cells)[unjudged]
    return judged


def guess_persistence(cells: Records) -> Floats:
    """Returns the first guess for each cell. There must be at least one, and one at most in each square."""
    places = np.column_stack([cells["ix"], cells["iy"]]).astype(np.int64)
    places -= places.min(axis=0) - ROOM_CELLS
    at = places[:, 1], places[:, 0]
    index = np.full(places.max(axis=0)[::-1] + ROOM_CELLS + 1, -1, np.int32)
    index[at] = np.arange(len(cells))
    points = places * CELL_M + cells["mean"]
    labels, length_m = trace_segments(index, np.column_stack([points, cells["count"], cells["facing"]]))

    loose = np.zeros(index.shape, np.bool_)
    loose[at] = length_m < LONG_WALL_M
    crowded = ndimage.uniform_filter((index >= 0).astype(np.float32), round(CROWD_M / CELL_M)) > CROWD_SHARE
    stored = loose & (in_rows(loose) | crowded)
    stored |= in_rows(loose & ~_around(stored))  # Rows that run another way, or have another pitch.
    # Well-placed pallets line up like a wall. The sides of the pallets show behind such a front.
    backed = np.bincount(labels, _is_behind(stored, points, cells["facing"])) > 0.5 * np.bincount(labels)
    stock = np.where(loose[at], _around(stored)[at], backed[labels])

    guess = np.interp(length_m, *BY_LENGTH)
    guess[stock] = STOCK
    guess[_on_posts(index, cells["count"])] = POST
    return guess


def _around(marked: Bools) -> Bools:
    """Widens the marks by the side of a load."""
    return np.asarray(ndimage.maximum_filter(marked, 2 * round(LOAD_M / CELL_M) + 1))


def _is_behind(marked: Bools, points: Floats, facing: Floats) -> Bools:
    """Returns for each point whether a marked cell lies within about a load's depth behind it."""
    away = -facing / np.maximum(np.hypot(*facing.T), SIDED)[:, None]
    columns, rows = ((points + 0.75 * LOAD_M * away) / CELL_M).astype(np.int64).T
    return np.asarray(ndimage.maximum_filter(marked, round(LOAD_M / CELL_M))[rows, columns])


def _on_posts(index: Ints32, counts: Floats32) -> Bools:
    """Marks the cells of small things that have room around them, and are more than a few stray returns."""
    reach, occupied = round(CLEARANCE_M / CELL_M), index >= 0
    grid, _ = ndimage.label(ndimage.maximum_filter(occupied, reach))
    widths = [max(each.stop - each.start for each in box) - reach for box in ndimage.find_objects(grid)]
    things = np.empty(len(counts), np.int64)
    things[index[occupied]] = grid[occupied] - 1
    is_post = (np.array(widths) * CELL_M < POST_M) & (np.bincount(things, counts) > 2 * counts.mean())
    return np.asarray(is_post[things])
