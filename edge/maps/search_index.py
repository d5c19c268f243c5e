"""Precomputes the upper bounds that the branch-and-bound search of the whole map needs.

Each grid cell has a fit, which scores a scan point that falls into it. A table holds the best fit within
every square window of one width. The search tests a whole box of vehicle positions at once: a scan point can
then land anywhere in a window, so the table bounds its score.
"""

import math
from typing import NamedTuple

import numpy as np

from edge.maps.beam_model import STOCK
from edge.maps.field import Field
from edge.maps.surfels import WEIGHT
from fleet.arrays import Bytes, Floats, Ints, Records
from fleet.kernel import kernel
from fleet.maps.cells import CELL_M, means

FULL = 3  # The fit of a point on a surface. A fit takes two bits, so that one byte holds four.
ON_M, OFF_M = 0.07, 0.2  # A cell has the full fit within ON_M of a surface, and none beyond OFF_M.
# These are the window widths in cells for each level of the search, whose boxes are 2 ** level cells wide.
WINDOWS = (
    (1,),
    (3, 4, 6, 8, 12, 24),
    (5, 6, 7, 8, 12, 16, 24, 48),
    (10, 12, 14, 16, 24, 32, 64),
    (20, 24, 32, 48, 96),
    (40, 48, 64, 128),
)
# The table of a wide window is subsampled to about this many entries per width, to stay in the CPU's cache.
ENTRIES_ACROSS = 4

# These are the columns of a table's layout. An entry stands for 2 ** SHIFT cells in each direction.
START, SHIFT, ROWS, COLUMNS = range(4)


class Tables(NamedTuple):
    """The tables of best fits, for all levels and window widths, on the field's grid.

    An entry bounds every window whose lower left cell it stands for. It packs four fits. From the lowest
    bits, they are for that window, and for the windows one box to the right, one box up, and one box both
    ways.
    """

    fits: Bytes  # All tables, one after another, each row by row.
    layouts: list[Ints]  # For each level, an array with the layout of each window's table as a row.


class SearchIndex:
    """The search tables of one map. They never change, so vehicles and threads can share them."""

    def __init__(self, cells: Records, field: Field) -> None:
        self.field = field
        grid = np.zeros(field.nearest.shape, np.uint8)
        surface = means(cells) - field.origin
        # A beam on stock says less than one on structure.
        _draw(surface, np.where(field.surfels[:, WEIGHT] > STOCK, FULL, FULL - 1), grid)
        self.area_m2 = float(np.prod(np.ptp(surface, axis=0))) if len(cells) else 0.0
        self.tables = build_tables(grid)


def build_tables(grid: Bytes) -> Tables:
    """Builds all tables from a grid of fits, by widening a maximum filter step by step."""
    layouts, size = [np.empty((len(windows), 4), np.int64) for windows in WINDOWS], 0
    wanted: list[tuple[int, int, list[int]]] = []
    for level, windows in enumerate(WINDOWS):
        for row, window in zip(layouts[level], windows, strict=True):
            shift = max(window // ENTRIES_ACROSS, 1).bit_length() - 1
            row[:] = size, shift, -(-grid.shape[0] >> shift), -(-grid.shape[1] >> shift)
            size += int(row[ROWS] * row[COLUMNS])
            wanted.append((window + (1 << shift) - 1, 1 << level, row.tolist()))
    fits, widened, width = np.zeros(size, np.uint8), grid.copy(), 1
    for covered, box, (start, shift, rows, columns) in sorted(wanted):
        while width < covered:
            step = min(width, covered - width)
            widened[:-step] = np.maximum(widened[:-step], widened[step:])
            widened[:, :-step] = np.maximum(widened[:, :-step], widened[:, step:])
            width += step
        table = fits[start : start + rows * columns].reshape(rows, columns)
        for quarter in range(4):
            part = widened[box * (quarter >> 1) :: 1 << shift, box * (quarter & 1) :: 1 << shift]
            table[: part.shape[0], : part.shape[1]] |= part << np.uint8(2 * quarter)
    return Tables(fits, layouts)


@kernel
def _draw(surface: Floats, tops: Ints, grid: Bytes) -> None:
    """Writes into `grid` the fit of each cell that is near one of the `surface` points."""
    reach = math.ceil(OFF_M / CELL_M)
    for i in range(len(surface)):
        x, y = surface[i, 0], surface[i, 1]
        for row in range(int(y / CELL_M) - reach, int(y / CELL_M) + reach + 1):
            for column in range(int(x / CELL_M) - reach, int(x / CELL_M) + reach + 1):
                distance = math.sqrt(((column + 0.5) * CELL_M - x) ** 2 + ((row + 0.5) * CELL_M - y) ** 2)
                fit = int(tops[i] * min((OFF_M - distance) / (OFF_M - ON_M), 1.0) + 0.5)
                if fit > grid[row, column]:
                    grid[row, column] = fit
