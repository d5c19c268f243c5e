"""The map as tables that say how well a point can fit at best, anywhere within a square window."""

import math
from typing import NamedTuple

import numpy as np

from edge.maps.field import Field
from fleet.arrays import Bytes, Floats, Ints, Records
from fleet.kernel import kernel
from fleet.maps.cells import CELL_M, means

FULL = 3  # The fit of a point on a surface. Two bits, so that a byte serves four boxes.
ON_M, OFF_M = 0.07, 0.2  # A cell fits fully this near a surface, and not at all from this far.
# For each level, whose boxes are 2 ** level cells wide: the widths of its windows in cells.
WINDOWS = (
    (1,),
    (3, 4, 6, 8, 12, 24),
    (5, 6, 7, 8, 12, 16, 24, 48),
    (10, 12, 14, 16, 24, 32, 64),
    (20, 24, 32, 48, 96),
    (40, 48, 64, 128),
)
ENTRIES_ACROSS = 4  # A wide window's table keeps only this many entries per width, to stay in the cache.

# Columns of a table's layout. An entry stands for 2 ** SHIFT cells each way.
START, SHIFT, ROWS, COLUMNS = range(4)


class Tables(NamedTuple):
    """An entry bounds each window whose lowest cell it stands for. Cells are the field's.

    Its bits, from the lowest, are for that window and for those one box to the right, above, and both.
    """

    fits: Bytes  # All tables, row by row.
    layouts: list[Ints]  # For each level, a row for each of its windows.


class SearchIndex:
    """Never changed, so vehicles and threads can share it."""

    def __init__(self, cells: Records, field: Field) -> None:
        self.field = field
        grid = np.zeros(field.nearest.shape, np.uint8)
        _draw(means(cells) - field.origin, grid)
        self.tables = build_tables(grid)


def build_tables(grid: Bytes) -> Tables:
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
def _draw(surface: Floats, grid: Bytes) -> None:
    reach = math.ceil(OFF_M / CELL_M)
    for i in range(len(surface)):
        x, y = surface[i, 0], surface[i, 1]
        for row in range(int(y / CELL_M) - reach, int(y / CELL_M) + reach + 1):
            for column in range(int(x / CELL_M) - reach, int(x / CELL_M) + reach + 1):
                distance = math.sqrt(((column + 0.5) * CELL_M - x) ** 2 + ((row + 0.5) * CELL_M - y) ** 2)
                fit = int(FULL * min((OFF_M - distance) / (OFF_M - ON_M), 1.0) + 0.5)
                if fit > grid[row, column]:
                    grid[row, column] = fit
