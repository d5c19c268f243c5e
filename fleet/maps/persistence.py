"""Guesses each cell's persistence from the shape of the map around it.

Persistence is the probability that a surface is still in its place on a later day. A cell keeps it as its
`weight`. Nothing is certain to stay, so a weight of 1 marks a cell that has not been judged.
"""

import numpy as np
from scipy import ndimage

from fleet.arrays import Bools, Floats, Ints32, Records
from fleet.maps.cells import CELL_M
from fleet.maps.repetition import in_rows
from fleet.maps.segments import ROOM_CELLS, segment_lengths

WALL, POST, UNKNOWN, STOCK = 0.98, 0.75, 0.5, 0.25

# Away from stock, a smooth surface is the more likely a wall the longer it is. These are lengths in metres,
# and the persistence at each.
BY_LENGTH = (0.8, 1.6, 4.0), (UNKNOWN, 0.8, WALL)
LONG_WALL_M = 12.0  # No row of pallets stays in line for this long, so it is a wall even among stock.
LOAD_M = 1.3  # No side of a pallet or its load is longer than this.
# Where scanners look under pallets and see all their blocks, this share of such a square holds a surface.
CROWD_M, CROWD_SHARE = 2.5, 0.38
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
    length_m = segment_lengths(index, np.column_stack([points, cells["count"], cells["facing"]]))

    loose = np.zeros(index.shape, np.bool_)
    loose[at] = length_m < LONG_WALL_M
    crowded = ndimage.uniform_filter(loose.astype(np.float32), round(CROWD_M / CELL_M)) > CROWD_SHARE
    stock = loose & ndimage.maximum_filter(in_rows(loose) | crowded, 2 * round(LOAD_M / CELL_M) + 1)
    guess = np.interp(length_m, *BY_LENGTH)
    guess[_stand_alone(index)[at]] = POST
    guess[stock[at]] = STOCK
    return guess


def _stand_alone(index: Ints32) -> Bools:
    """Marks the small things that have room around them."""
    reach = round(CLEARANCE_M / CELL_M)
    labels, _ = ndimage.label(ndimage.maximum_filter(index >= 0, reach))
    widths = [max(each.stop - each.start for each in box) - reach for box in ndimage.find_objects(labels)]
    return np.asarray(np.r_[False, np.array(widths) * CELL_M < POST_M][labels])
