"""The map as tables that say how well a point can fit at best, anywhere within a square window."""

import math
from typing import NamedTuple

import numpy as np

from edge.laser.field import Field
from fleet.arrays import Bytes, Floats, Ints
from fleet.kernel import kernel
from fleet.maps.cells import CELL_M, means
from fleet.maps.site_map import SiteMap

FULL = 255  # The fit of a point on a surface.
ON_M, OFF_M = 0.07, 0.2  # A cell fits fully this near a surface, and not at all from this far.
WINDOWS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 96, 128)  # cells
ENTRIES_ACROSS = 4  # A wide window's table keeps only this many entries per width, to stay in the cache.

# Columns of a table's layout. An entry stands for 2 ** SHIFT cells each way.
START, SHIFT, ROWS, COLUMNS = range(4)


class Tables(NamedTuple):
    """An entry bounds every window whose lowest cell it stands for. Cells are the field's."""

    fits: Bytes  # All tables, row by row.
    layout: Ints  # A row for each of WINDOWS.


class SearchIndex:
    """Never changed, so vehicles and threads can share it."""

    def __init__(self, site_map: SiteMap, field: Field) -> None:
        self.field = field
        grid = np.zeros(field.nearest.shape, np.uint8)
        _draw(means(site_map.cells()) - field.origin, grid)
        self.tables = build_tables(grid)


def build_tables(grid: Bytes) -> Tables:
    layout, size = np.empty((len(WINDOWS), 4), np.int64), 0
    for row, window in zip(layout, WINDOWS, strict=True):
        shift = max(window // ENTRIES_ACROSS, 1).bit_length() - 1
        row[:] = size, shift, -(-grid.shape[0] >> shift), -(-grid.shape[1] >> shift)
        size += int(row[ROWS] * row[COLUMNS])
    fits, widened, width = np.empty(size, np.uint8), grid.copy(), 1
    for (start, shift, rows, columns), window in zip(layout.tolist(), WINDOWS, strict=True):
        while width < window + (1 << shift) - 1:
            step = min(width, window + (1 << shift) - 1 - width)
            widened[:-step] = np.maximum(widened[:-step], widened[step:])
            widened[:, :-step] = np.maximum(widened[:, :-step], widened[:, step:])
            width += step
        fits[start : start + rows * columns] = widened[:: 1 << shift, :: 1 << shift].ravel()
    return Tables(fits, layout)


@kernel
def _draw(surface: Floats, grid: Bytes) -> None:
    reach = math.ceil(OFF_M / CELL_M)
    for i in range(len(surface)):
        x, y = surface[i, 0], surface[i, 1]
        for row in range(int(y / CELL_M) - reach, int(y / CELL_M) + reach + 1):
            for column in range(int(x / CELL_M) - reach, int(x / CELL_M) + reach + 1):
                distance = math.sqrt(((column + 0.5) * CELL_M - x) ** 2 + ((row + 0.5) * CELL_M - y) ** 2)
                fit = int(FULL * min((OFF_M - distance) / (OFF_M - ON_M), 1.0))
                if fit > grid[row, column]:
                    grid[row, column] = fit
