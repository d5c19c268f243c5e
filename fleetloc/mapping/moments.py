"""Accumulates points into cells, in memory that grows with the site and not with the recording."""

import numpy as np

from fleet.arrays import Floats, Ints, Records
from fleet.maps.cells import CELL, CELL_M, cell_index, cell_keys

BATCH_POINTS = 200_000


class Moments:
    """This holds the running sums over each cell's points, from which its mean and covariance follow.

    The sums count from each cell's corner, so float64 holds them exactly enough in any frame.
    """

    def __init__(self) -> None:
        self._index = np.zeros((0, 2), np.int64)
        self._sums = np.zeros((8, 0))  # See `cells_from_sums`.
        self._waiting: list[Floats] = []
        self._waiting_points = 0

    def add(self, points: Floats, facing: Floats) -> None:
        self._waiting.append(np.hstack([points, facing]))
        self._waiting_points += len(points)
        if self._waiting_points >= max(BATCH_POINTS, len(self._index)):
            self._fold()

    def cells(self) -> Records:
        self._fold()
        return cells_from_sums(self._index, self._sums)

    def _fold(self) -> None:
        rows = np.concatenate([np.zeros((0, 4)), *self._waiting])
        self._waiting, self._waiting_points = [], 0
        index = cell_index(rows[:, :2])
        x, y = (rows[:, :2] - index * CELL_M).T
        terms = (np.ones_like(x), x, y, x * x, x * y, y * y, rows[:, 2], rows[:, 3])
        index = np.concatenate([self._index, index])
        keys, group = np.unique(cell_keys(index[:, 0], index[:, 1]), return_inverse=True)
        self._index = np.empty((len(keys), 2), np.int64)
        self._index[group] = index
        self._sums = np.array(
            [np.bincount(group, np.concatenate(pair)) for pair in zip(self._sums, terms, strict=True)]
        )


def cells_from_sums(index: Ints, sums: Floats) -> Records:
    """Builds cells from sums, which have a column for each cell.

    The rows are the sums of 1, x, y, xx, xy, yy and the two parts of the facing, counted from the cell's
    corner.
    """
    x, y, xx, xy, yy, *facing = sums[1:] / sums[0]
    xx, yy = np.maximum(xx - x * x, 0.0), np.maximum(yy - y * y, 0.0)
    most = np.sqrt(xx * yy)
    cells = np.zeros(len(index), CELL)
    cells["ix"], cells["iy"] = index.T
    cells["count"], cells["weight"] = sums[0], 1.0
    cells["mean"], cells["facing"] = np.column_stack([x, y]), np.column_stack(facing)
    cells["cov"] = np.column_stack([xx, np.clip(xy - x * y, -most, most), yy])
    return cells
