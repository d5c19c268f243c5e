"""Finds the parts of a map that hold stock, where the merge expects change and treats it as routine."""

import numpy as np
from scipy.spatial import KDTree

from fleet.arrays import Bools, Floats, Ints, Records
from fleet.maps.cells import CELL_M
from fleet.maps.checks import LOWEST, ROUNDING
from fleet.maps.persistence import LOAD_M, STOCK


class StockAreas:
    """The squares within a pallet's length of a cell of stock.

    An area is guessed if only the shape of the map says that it holds stock. It is learnt once the fleet has
    found a cell there displaced so often that its persistence is at the lowest.
    """

    def __init__(self, cells: Records) -> None:
        self._guessed, self._learnt = (
            KDTree(_centres(cells[cells["weight"] < limit + ROUNDING]), balanced_tree=False)
            for limit in (STOCK, LOWEST)
        )

    def hold(self, cells: Records) -> Bools:
        """Returns whether each cell lies in an area of either kind."""
        return _are_near(self._guessed, _centres(cells))

    def are_learnt_at(self, keys: Ints) -> Bools:
        """Returns whether the square with each key lies in a learnt area."""
        rows = (keys + 2**31) >> 32
        return _are_near(self._learnt, (np.column_stack([keys - (rows << 32), rows]) + 0.5) * CELL_M)


def _centres(cells: Records) -> Floats:
    return np.asarray((np.column_stack([cells["ix"], cells["iy"]]) + 0.5) * CELL_M)


def _are_near(tree: KDTree, places: Floats) -> Bools:
    # The half cell keeps the limit off the distances between squares, where rounding would decide.
    return np.asarray(np.isfinite(tree.query(places, distance_upper_bound=LOAD_M + CELL_M / 2)[0]))
